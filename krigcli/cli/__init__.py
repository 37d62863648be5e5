"""The command line: options, help and exit statuses. Importing it loads no numerical library."""
