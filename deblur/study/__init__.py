"""For those who study the methods: the paper's test problems and matrix distances."""
