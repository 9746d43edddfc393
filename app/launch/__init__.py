"""Starting a run's processes, or running it in this one."""
