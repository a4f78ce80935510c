"""Many subjects' results, combined into one."""
