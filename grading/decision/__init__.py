"""From evidence and a policy to a grade. No Django here, so files can be graded without a site."""
