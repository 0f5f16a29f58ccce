# numba reads a cache only where it can also write, so the compiled kernels are copied to such a
# place. If that fails, cp says why and the kernels are compiled afresh.
mkdir -p "$NUMBA_CACHE_DIR" && cp -Ru /opt/coolnet/kernels/. "$NUMBA_CACHE_DIR"
exec cool "$@"
