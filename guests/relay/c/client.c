// The relay client. An exported function frees its arguments, and a caller frees what it gets back.

#include <inttypes.h>
#include <stdio.h>

#include "sdk/bindery.h"

/// One launch. It is also the state of that launch's listener.
struct client {
    bindery_context_t *context;
    bindery_connection_t connection;
    app_string_t package;
    bool was_connected;
};

static bool forward(bindery_binder_t service, const char *text, bindery_remote_error_t *error) {
    uint8_t payload[] = {0x00, 0x80, 0xff};
    example_relay_relay_message_t message = {0, bindery_str(text), {payload, sizeof payload}};
    example_relay_relay_message_t reply;
    if (!example_relay_relay_forward(service, &message, &reply, error)) {
        if (error->tag != BINDERY_OS_IPC_REMOTE_ERROR_SERVICE_SPECIFIC) {
            return false;
        }
        bindery_os_ipc_service_error_t refusal = error->val.service_specific;
        printf("error %" PRId32 ": %.*s\n", refusal.code, BINDERY_TEXT(refusal.message));
        bindery_error_free(error);
        return true;
    }
    printf("forward: %" PRIu32 ", \"%.*s\", ", reply.hops, BINDERY_TEXT(reply.text));
    for (size_t i = 0; i < reply.payload.len; i++) {
        printf("%02x", reply.payload.ptr[i]);
    }
    printf("\n");
    example_relay_relay_message_free(&reply);
    return true;
}

static bool offer_listener(struct client *client, bindery_binder_t service,
                           bindery_remote_error_t *error) {
    bindery_own_binder_t listener = bindery_self(client->context, "example:relay/listener");
    app_string_t greeting;
    if (!example_relay_relay_greet(service, bindery_borrow(listener), &greeting, error)) {
        bindery_drop(&listener);
        return false;
    }
    printf("greet: %.*s\n", BINDERY_TEXT(greeting));
    app_string_free(&greeting);

    // This gives the listener away.
    example_relay_relay_notify(service, listener, BINDERY_STR("ping"));
    return true;
}

static bool talk(struct client *client, bindery_binder_t service, bindery_remote_error_t *error) {
    printf("connected to %.*s\n", BINDERY_TEXT(client->package));
    if (!forward(service, "héllo ✓", error)) {
        return false;
    }
    if (client->was_connected) {
        bindery_unbind(client->connection);
        bindery_finish(client->context, 0);
        return true;
    }
    client->was_connected = true;
    return forward(service, "", error) && offer_listener(client, service, error);
}

static void on_connected(bindery_connection_t, bindery_binder_t service, void *data) {
    struct client *client = data;
    bindery_remote_error_t error;
    if (!talk(client, service, &error)) {
        bindery_fail(client->context, &error);
    }
}

static void on_disconnected(bindery_connection_t, bindery_cause_t cause, void *) {
    printf("disconnected: %s\n", bindery_cause_name(cause));
}

static void on_binding_died(bindery_connection_t, bindery_cause_t, void *data) {
    bindery_finish(((struct client *)data)->context, 1);
}

static void on_null_binding(bindery_connection_t, void *data) {
    bindery_finish(((struct client *)data)->context, 1);
}

static void on_create(bindery_context_t *context, void *state, int argc, char **argv) {
    struct client *client = state;
    client->context = context;
    bindery_identity_t self;
    bindery_os_ipc_my_identity(&self);
    app_string_t package = argc > 1 ? bindery_str(argv[1]) : self.package_name;
    client->package = bindery_format("%.*s", BINDERY_TEXT(package));
    bindery_os_ipc_identity_free(&self);

    char service[512];
    snprintf(service, sizeof service, "%.*s/relay", BINDERY_TEXT(client->package));
    bindery_options_t options = {
        .data = client,
        .on_connected = on_connected,
        .on_disconnected = on_disconnected,
        .on_binding_died = on_binding_died,
        .on_null_binding = on_null_binding,
    };
    bindery_manager_error_t error;
    if (!bindery_bind(context, service, &options, &client->connection, &error)) {
        bindery_fail(context, &error);
    }
}

static void on_release(void *state) {
    app_string_free(&((struct client *)state)->package);
}

const bindery_activity_t bindery_activity = {
    .state_size = sizeof(struct client),
    .on_create = on_create,
    .on_release = on_release,
};

void exports_example_relay_listener_on_notice(bindery_binder_t target, app_string_t *text) {
    struct client *client = bindery_state(target);
    printf("notice: %.*s\n", BINDERY_TEXT(*text));
    app_string_free(text);

    BINDERY_AUTO_DROP bindery_own_binder_t service = {};
    bindery_remote_error_t error;
    if (!bindery_connection_binder(client->connection, &service) ||
        example_relay_relay_crash(bindery_borrow(service), &error)) {
        bindery_finish(client->context, 1);
    } else if (error.tag == BINDERY_OS_IPC_REMOTE_ERROR_DEAD_OBJECT) {
        printf("crash: dead-object\n");
    } else {
        bindery_fail(client->context, &error);
    }
}

bool exports_example_relay_listener_language(bindery_binder_t, app_string_t *language,
                                             bindery_remote_error_t *) {
    *language = bindery_format("c");
    return true;
}
