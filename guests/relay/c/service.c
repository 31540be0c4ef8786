// The relay service. An exported function frees its arguments, and the bindings free its result.

#include <stdlib.h>

#include "sdk/bindery.h"

const bindery_service_t bindery_service = {.interface = "example:relay/relay"};

bool exports_example_relay_relay_forward(bindery_binder_t,
                                         exports_example_relay_relay_message_t *message,
                                         exports_example_relay_relay_message_t *reply,
                                         bindery_remote_error_t *error) {
    if (message->text.len == 0) {
        exports_example_relay_relay_message_free(message);
        return bindery_error_service_specific(error, 7, "nothing to say");
    }

    // The payload moves to the reply, so only the text is left to free.
    app_list_u8_t payload = message->payload;
    for (size_t i = 0; i < payload.len / 2; i++) {
        uint8_t byte = payload.ptr[i];
        payload.ptr[i] = payload.ptr[payload.len - 1 - i];
        payload.ptr[payload.len - 1 - i] = byte;
    }
    reply->hops = message->hops + 1;
    reply->text = bindery_format("%.*s via c", BINDERY_TEXT(message->text));
    reply->payload = payload;
    app_string_free(&message->text);
    return true;
}

bool exports_example_relay_relay_greet(bindery_binder_t, bindery_binder_t listener,
                                       app_string_t *greeting, bindery_remote_error_t *error) {
    app_string_t language;
    if (example_relay_listener_language(listener, &language, error)) {
        *greeting = bindery_format("hello %.*s", BINDERY_TEXT(language));
        app_string_free(&language);
        return true;
    }
    if (error->tag == BINDERY_OS_IPC_REMOTE_ERROR_DEADLOCK) {
        *greeting = bindery_format("hello stranger");
        return true;
    }
    return false;
}

void exports_example_relay_relay_notify(bindery_binder_t, bindery_own_binder_t listener,
                                        app_string_t *text) {
    app_string_t notice = bindery_format("%.*s from c", BINDERY_TEXT(*text));
    example_relay_listener_on_notice(bindery_borrow(listener), &notice);
    app_string_free(&notice);
    app_string_free(text);
    bindery_drop(&listener);
}

bool exports_example_relay_relay_crash(bindery_binder_t, bindery_remote_error_t *) {
    abort();
}
