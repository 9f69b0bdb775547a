"""One slot: the problem, its solvers, the certificate and admission."""
