# Build from the top of the checkout: docker build -f deploy/Dockerfile -t erse-engine .
FROM python:3.11-slim AS build
RUN pip install --no-cache-dir uv
WORKDIR /source
COPY pyproject.toml uv.lock README.md LICENSE ./
COPY erse_engine erse_engine
COPY flows flows
COPY migrations migrations
RUN UV_PROJECT_ENVIRONMENT=/opt/erse uv sync --frozen --no-dev --no-editable --extra dask --extra postgres --compile-bytecode

FROM python:3.11-slim
COPY --from=build /opt/erse /opt/erse
COPY deploy/dask-cluster.sh /usr/local/bin/dask-cluster.sh
RUN useradd --create-home erse && install -d -o erse /data
USER erse
ENV PATH=/opt/erse/bin:$PATH ERSE_HOME=/data
WORKDIR /data
VOLUME /data
CMD ["erse", "serve"]
