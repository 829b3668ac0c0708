"""The public functions: check the arguments, unpack the containers and pack the result."""
