"""One service in each of four runtimes. Each loads a file of orders into a table, and serves them at /?1,2,3."""
