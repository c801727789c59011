"""Where returns come from: the library, mirrors, folders and users' files."""
