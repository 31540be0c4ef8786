// The client. sdk/bindery.h says who frees what, and build/app.h is generated from wit/.

#include <stdio.h>

#include "sdk/bindery.h"

static void on_create(bindery_context_t *context, void *, int argc, char **argv) {
    printf("hello %s\n", argc > 1 ? argv[1] : "world");
    bindery_finish(context, 0);
}

const bindery_activity_t bindery_activity = {.on_create = on_create};
