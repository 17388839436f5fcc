"""One module for each command, as `dispatch.Command` describes. Each imports its libraries when it runs."""
