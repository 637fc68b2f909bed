"""What SAS needs of Linux: system calls, processes, sockets between its own, and state folders."""
