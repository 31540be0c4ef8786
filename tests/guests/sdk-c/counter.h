// The state of each object.

#pragma once

#include "sdk/bindery.h"

#define COUNTER "test:sdk/counter"

struct counter {
    uint32_t count;
    /// `next` unbinds this, so that a client can unbind during a call of its own.
    bindery_connection_t connection;
};
