"""Where inputs come from: the Ken French library, and users' own files and databases."""
