// The service. build/app.h is generated from wit/.

#include "app.h"

bool exports_example_calc_compute_add(bindery_os_ipc_borrow_binder_t, int32_t a, int32_t b,
                                      int32_t *sum, bindery_os_ipc_remote_error_t *error) {
    if (__builtin_add_overflow(a, b, sum)) {
        // The bindings free what a function returns, so the text has to be a copy.
        error->tag = BINDERY_OS_IPC_REMOTE_ERROR_FAILED;
        app_string_dup(&error->val.failed, "the sum is out of range");
        return false;
    }
    return true;
}
