// The service. sdk/bindery.h says who frees what, and build/app.h is generated from wit/.

#include "sdk/bindery.h"

const bindery_service_t bindery_service = {.interface = "example:calc/compute"};

bool exports_example_calc_compute_add(bindery_binder_t, int32_t a, int32_t b, int32_t *sum,
                                      bindery_remote_error_t *error) {
    if (__builtin_add_overflow(a, b, sum)) {
        return bindery_error_failed(error, "the sum is out of range");
    }
    return true;
}
