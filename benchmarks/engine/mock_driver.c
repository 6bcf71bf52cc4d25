/* Stands in for libcuda.so.1. Python supplies some functions, and the rest succeed at once. */

static void *(*find)(const char *name);

static int succeed(void) { return 0; }

void find_with(void *(*finder)(const char *name)) { find = finder; }

int cuGetProcAddress_v2(const char *name, void **function, int version, long flags, int *status) {
    void *supplied = find(name);
    *function = supplied ? supplied : (void *)succeed;
    if (status) *status = 0;
    return 0;
}
