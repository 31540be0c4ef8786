// A handler may unbind any connection, which frees its `struct connection`. So no pointer to one is
// used after a handler has run: the key is looked up again.

#include <stdlib.h>

#include "internal.h"

enum { DEFAULT_TIMEOUT_MS = 30'000, MIN_RETRY_MS = 100, MAX_RETRY_MS = 5'000 };

struct connection {
    bindery_connection_t id;
    bindery_context_t *context;
    /// Only its handlers and data. What it points to was lent, and is copied below.
    bindery_options_t handlers;
    bindery_intent_t intent;
    bindery_os_manager_bind_options_t options;
    /// Whether the host has a binding to undo.
    bool is_bound;
    /// While it is connected. This reference is never lent, so it can be dropped during a call.
    bindery_own_binder_t binder;

    // These are for bindery_keep_bound.
    bool is_kept;
    bindery_set_up_t *set_up;
    bindery_timer_t retry;
    uint32_t retry_ms;
};

static table_t connections;

static struct connection *new_connection(bindery_context_t *context, const char *service,
                                         const bindery_options_t *options) {
    bindery_options_t given = options ? *options : (bindery_options_t){};
    struct connection *connection = bindery__allocate(sizeof *connection);
    connection->id.key = bindery__table_insert(&connections, context, connection);
    connection->context = context;
    connection->handlers = given;
    connection->intent = bindery__intent_new(service, given.intent);
    connection->options.bind_flags = given.flags;
    if (!given.passive) {
        connection->options.bind_flags |= BINDERY_OS_MANAGER_BIND_FLAGS_AUTO_CREATE;
    }
    if (given.instance) {
        connection->options.instance.is_some = true;
        app_string_dup(&connection->options.instance.val, given.instance);
    }
    return connection;
}

static bool bind(struct connection *connection, bindery_manager_error_t *refusal) {
    connection->is_bound = bindery_os_manager_method_context_bind_service(
        bindery__context_handle(connection->context), &connection->intent, connection->id.key,
        &connection->options, refusal);
    return connection->is_bound;
}

/// The host also cancels the key's queued callbacks, so the key can be bound again.
static void unbind(struct connection *connection) {
    bindery_drop(&connection->binder);
    bindery_manager_error_t refusal;
    if (connection->is_bound &&
        !bindery_os_manager_method_context_unbind_service(
            bindery__context_handle(connection->context), connection->id.key, &refusal)) {
        bindery_error_free(&refusal);
    }
    connection->is_bound = false;
}

/// Gives the caller a new connection's key, or ends the connection and gives the refusal.
static bool answer(struct connection *connection, bindery_manager_error_t *refusal,
                   bindery_connection_t *id, bindery_manager_error_t *error) {
    if (id) {
        *id = refusal ? (bindery_connection_t){} : connection->id;
    }
    if (refusal) {
        bindery_unbind(connection->id);
        return bindery__refuse(refusal, error);
    }
    return true;
}

bool bindery_bind(bindery_context_t *context, const char *service, const bindery_options_t *options,
                  bindery_connection_t *id, bindery_manager_error_t *error) {
    struct connection *connection = new_connection(context, service, options);
    bindery_manager_error_t refusal;
    return answer(connection, bind(connection, &refusal) ? nullptr : &refusal, id, error);
}

bool bindery_connect(bindery_context_t *context, const char *service,
                     const bindery_options_t *options, bindery_connection_t *id,
                     bindery_own_binder_t *binder, bindery_manager_error_t *error) {
    struct connection *connection = new_connection(context, service, options);
    uint32_t timeout_ms = options && options->timeout_ms ? options->timeout_ms : DEFAULT_TIMEOUT_MS;
    bindery_manager_error_t refusal;
    connection->is_bound = bindery_os_manager_method_context_connect(
        bindery__context_handle(context), &connection->intent, connection->id.key,
        &connection->options, timeout_ms, &connection->binder, &refusal);
    bool ok = bindery_connection_binder(connection->id, binder);
    return answer(connection, ok ? nullptr : &refusal, id, error);
}

static bindery_action_t retry;

static void retry_later(struct connection *connection) {
    connection->retry = bindery_after(connection->context, connection->retry_ms, retry, connection);
    uint32_t doubled = 2 * connection->retry_ms;
    connection->retry_ms = doubled < MAX_RETRY_MS ? doubled : MAX_RETRY_MS;
}

/// False only for a refusal that waiting would not mend.
static bool bind_or_retry(struct connection *connection, bindery_manager_error_t *refusal) {
    if (bind(connection, refusal)) {
        return true;
    }
    switch (refusal->tag) {
    case BINDERY_OS_MANAGER_MANAGER_ERROR_NOT_FOUND:
    case BINDERY_OS_MANAGER_MANAGER_ERROR_UNAVAILABLE:
    case BINDERY_OS_MANAGER_MANAGER_ERROR_LIMIT_REACHED:
        bindery_error_free(refusal);
        retry_later(connection);
        return true;
    default:
        return false;
    }
}

static void retry(void *data) {
    bindery_manager_error_t refusal;
    if (bind_or_retry(data, &refusal)) {
        return;
    }
    struct connection ended = *(struct connection *)data;
    bindery_unbind(ended.id);
    if (ended.handlers.on_refused) {
        ended.handlers.on_refused(ended.id, &refusal, ended.handlers.data);
        bindery_error_free(&refusal);
    } else {
        bindery_fail(ended.context, &refusal);
    }
}

bool bindery_keep_bound(bindery_context_t *context, const char *service, bindery_set_up_t *set_up,
                        const bindery_options_t *options, bindery_connection_t *id,
                        bindery_manager_error_t *error) {
    struct connection *connection = new_connection(context, service, options);
    connection->is_kept = true;
    connection->set_up = set_up;
    connection->retry_ms = MIN_RETRY_MS;
    bindery_manager_error_t refusal;
    return answer(connection, bind_or_retry(connection, &refusal) ? nullptr : &refusal, id, error);
}

bool bindery_connection_binder(bindery_connection_t id, bindery_own_binder_t *binder) {
    struct connection *connection = bindery__table_get(&connections, id.key);
    bool is_connected = connection && connection->binder.__handle != 0;
    *binder =
        is_connected ? bindery_share(bindery_borrow(connection->binder)) : (bindery_own_binder_t){};
    return is_connected;
}

void bindery_unbind(bindery_connection_t id) {
    struct connection *connection = bindery__table_remove(&connections, id.key);
    if (!connection) {
        return;
    }
    unbind(connection);
    bindery_cancel(connection->retry);
    bindery_os_intents_intent_free(&connection->intent);
    bindery_os_manager_bind_options_free(&connection->options);
    free(connection);
}

void bindery_unbind_variable(bindery_connection_t *connection) {
    bindery_unbind(*connection);
}

void bindery__unbind_all(const bindery_context_t *context) {
    for (uint64_t key; (key = bindery__table_key_of(&connections, context));) {
        bindery_unbind((bindery_connection_t){key});
    }
}

const char *bindery_cause_name(bindery_cause_t cause) {
    static const char *const NAMES[] = {
        "stopped",     "crashed",     "not-responding", "killed", "updated",
        "uninstalled", "unreachable", "replaced",       "barred",
    };
    return cause < sizeof NAMES / sizeof *NAMES ? NAMES[cause] : "other";
}

/// Whether the set-up, if there is one, succeeded.
static bool run_set_up(const struct connection *connection, bindery_binder_t service) {
    bindery_context_t *context = connection->context;
    // This stands if a set-up returns false and fills in nothing.
    bindery_remote_error_t error = {.tag = BINDERY_OS_IPC_REMOTE_ERROR_FAILED};
    if (!connection->set_up ||
        connection->set_up(connection->id, service, connection->handlers.data, &error)) {
        return true;
    }
    if (!bindery_os_ipc_method_binder_is_alive(service)) {
        // The disconnection is on its way, and the next connection runs the set-up again.
        bindery_error_free(&error);
    } else {
        bindery_fail(context, &error);
    }
    return false;
}

/// The connection that an event is for, or nullptr. Frees `name`.
static struct connection *receiver(uint64_t key, bindery_os_intents_component_name_t *name) {
    bindery_os_intents_component_name_free(name);
    return bindery__table_get(&connections, key);
}

void exports_bindery_os_service_connection_on_service_connected(
    uint64_t key, bindery_os_intents_component_name_t *name, bindery_own_binder_t binder) {
    // The handlers borrow this reference, which outlasts the connection if they unbind.
    bindery_binder_t service = bindery_borrow(binder);
    struct connection *connection = receiver(key, name);
    if (connection) {
        bindery_drop(&connection->binder);
        connection->binder = bindery_share(service);
        connection->retry_ms = MIN_RETRY_MS;
        bool is_ready = run_set_up(connection, service);
        connection = bindery__table_get(&connections, key);
        if (is_ready && connection && connection->handlers.on_connected) {
            connection->handlers.on_connected(connection->id, service, connection->handlers.data);
        }
    }
    bindery_drop(&binder);
}

void exports_bindery_os_service_connection_on_service_disconnected(
    uint64_t key, bindery_os_intents_component_name_t *name, bindery_cause_t cause) {
    struct connection *connection = receiver(key, name);
    if (!connection) {
        return;
    }
    bindery_drop(&connection->binder);
    if (connection->handlers.on_disconnected) {
        connection->handlers.on_disconnected(connection->id, cause, connection->handlers.data);
    }
}

void exports_bindery_os_service_connection_on_binding_died(
    uint64_t key, bindery_os_intents_component_name_t *name, bindery_cause_t cause) {
    struct connection *connection = receiver(key, name);
    if (!connection) {
        return;
    }
    if (connection->is_kept) {
        unbind(connection);
        retry_later(connection);
    }
    if (connection->handlers.on_binding_died) {
        connection->handlers.on_binding_died(connection->id, cause, connection->handlers.data);
    }
}

void exports_bindery_os_service_connection_on_null_binding(
    uint64_t key, bindery_os_intents_component_name_t *name) {
    struct connection *connection = receiver(key, name);
    if (!connection) {
        return;
    }
    if (connection->handlers.on_null_binding) {
        connection->handlers.on_null_binding(connection->id, connection->handlers.data);
    } else if (connection->is_kept) {
        // Otherwise nothing would say why the set-up never runs.
        bindery_manager_error_t error = {.tag = BINDERY_OS_MANAGER_MANAGER_ERROR_NULL_BINDING};
        bindery_fail(connection->context, &error);
    }
}
