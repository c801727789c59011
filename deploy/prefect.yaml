# For a work pool whose workers have erse-engine installed, and ERSE_HOME on a lasting local disk.
#
#   prefect work-pool create --type process erse
#   ERSE_CONFIG=/etc/erse/erse.toml prefect deploy --prefect-file deploy/prefect.yaml --all
#   prefect worker start --pool erse
#
# Give ERSE_NOTIFY to the worker, not here: Prefect stores what is in this file.
name: erse-engine

pull:
  # There is no code to fetch. Without a step, Prefect would look for the folder that you deployed from.
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: daily
    description: Looks for new returns, and estimates, stores and reports any new month.
    entrypoint: erse_flows.monthly.monthly_run
    concurrency_limit: 1
    schedules:
      - cron: "0 6 * * *"
        timezone: UTC
    work_pool:
      name: erse
      job_variables:
        env:
          ERSE_CONFIG: "{{ $ERSE_CONFIG }}"
          DO_NOT_TRACK: "1"
