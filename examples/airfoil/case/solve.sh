# Debian's XFOIL dies of SIGFPE with its graphics off, so it gets a screen that nobody sees.
# Starting from a display number of its own keeps parallel trials from racing for one.
xvfb-run --auto-servernum --server-num=$((100 + $$ % 30000)) xfoil < commands.txt
