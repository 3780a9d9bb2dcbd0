"""Reading an agent, and saying how good a policy is: scores, certificates, tables, the trace."""
