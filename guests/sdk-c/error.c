#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "internal.h"

/// Frees `string`.
static char *to_message(app_string_t string) {
    char *message = bindery__terminate(string);
    app_string_free(&string);
    return message;
}

static char *describe(const char *kind, app_string_t why) {
    return to_message(bindery_format("%s: %.*s", kind, BINDERY_TEXT(why)));
}

char *bindery_remote_error_message(const bindery_remote_error_t *error) {
    switch (error->tag) {
    case BINDERY_OS_IPC_REMOTE_ERROR_DEAD_OBJECT:
        return describe("dead-object", bindery_str("the object's process is gone"));
    case BINDERY_OS_IPC_REMOTE_ERROR_TIMED_OUT:
        return describe("timed-out", bindery_str("no answer came in time"));
    case BINDERY_OS_IPC_REMOTE_ERROR_DEADLOCK:
        return describe("deadlock", bindery_str("the callee is waiting for the caller"));
    case BINDERY_OS_IPC_REMOTE_ERROR_TOO_LARGE:
        return describe("too-large", error->val.too_large);
    case BINDERY_OS_IPC_REMOTE_ERROR_UNAVAILABLE:
        return describe("unavailable", error->val.unavailable);
    case BINDERY_OS_IPC_REMOTE_ERROR_WRONG_INTERFACE:
        return describe("wrong-interface", error->val.wrong_interface);
    case BINDERY_OS_IPC_REMOTE_ERROR_DENIED:
        return describe("denied", error->val.denied);
    case BINDERY_OS_IPC_REMOTE_ERROR_SERVICE_SPECIFIC:
        return to_message(bindery_format("service-specific: %.*s (code %" PRId32 ")",
                                         BINDERY_TEXT(error->val.service_specific.message),
                                         error->val.service_specific.code));
    default:
        return describe("failed", error->val.failed);
    }
}

char *bindery_manager_error_message(const bindery_manager_error_t *error) {
    switch (error->tag) {
    case BINDERY_OS_MANAGER_MANAGER_ERROR_NOT_FOUND:
        return describe("not-found", error->val.not_found);
    case BINDERY_OS_MANAGER_MANAGER_ERROR_DENIED:
        return describe("denied", error->val.denied);
    case BINDERY_OS_MANAGER_MANAGER_ERROR_INVALID:
        return describe("invalid", error->val.invalid);
    case BINDERY_OS_MANAGER_MANAGER_ERROR_LIMIT_REACHED:
        return describe("limit-reached", error->val.limit_reached);
    case BINDERY_OS_MANAGER_MANAGER_ERROR_UNAVAILABLE:
        return describe("unavailable", error->val.unavailable);
    case BINDERY_OS_MANAGER_MANAGER_ERROR_TIMED_OUT:
        return describe("timed-out", bindery_str("the service did not connect in time"));
    case BINDERY_OS_MANAGER_MANAGER_ERROR_NULL_BINDING:
        return describe("null-binding", bindery_str("the service gave no binder"));
    default:
        return describe("failed", error->val.failed);
    }
}

/// Frees `message`.
static void fail(bindery_context_t *context, char *message) {
    fprintf(stderr, "%s: %s\n", *context->name ? context->name : "application", message);
    free(message);
    if (context->is_activity) {
        bindery_finish(context, 1);
    }
}

void bindery_remote_fail(bindery_context_t *context, bindery_remote_error_t *error) {
    fail(context, bindery_error_message(error));
    bindery_error_free(error);
}

void bindery_manager_fail(bindery_context_t *context, bindery_manager_error_t *error) {
    fail(context, bindery_error_message(error));
    bindery_error_free(error);
}

bool bindery__refuse(bindery_manager_error_t *refusal, bindery_manager_error_t *error) {
    if (error) {
        *error = *refusal;
    } else {
        bindery_error_free(refusal);
    }
    return false;
}

bool bindery_error_failed(bindery_remote_error_t *error, const char *format, ...) {
    if (!error) {
        return false;
    }
    va_list arguments;
    va_start(arguments, format);
    error->tag = BINDERY_OS_IPC_REMOTE_ERROR_FAILED;
    error->val.failed = bindery__vformat(format, arguments);
    va_end(arguments);
    return false;
}

bool bindery_error_denied(bindery_remote_error_t *error, const char *format, ...) {
    if (!error) {
        return false;
    }
    va_list arguments;
    va_start(arguments, format);
    error->tag = BINDERY_OS_IPC_REMOTE_ERROR_DENIED;
    error->val.denied = bindery__vformat(format, arguments);
    va_end(arguments);
    return false;
}

bool bindery_error_service_specific(bindery_remote_error_t *error, int32_t code, const char *format,
                                    ...) {
    if (!error) {
        return false;
    }
    va_list arguments;
    va_start(arguments, format);
    error->tag = BINDERY_OS_IPC_REMOTE_ERROR_SERVICE_SPECIFIC;
    error->val.service_specific.code = code;
    error->val.service_specific.message = bindery__vformat(format, arguments);
    va_end(arguments);
    return false;
}
