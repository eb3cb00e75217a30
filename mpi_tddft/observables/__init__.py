"""What a user can ask for. Each module has the drives, the analysis, the finding and the pictures of one."""
