// Write Bindery services and clients in C.
//
//   To                                     Use
//   be a service or an activity            bindery_service, bindery_activity
//   reach a service                        bindery_bind, bindery_connect, bindery_keep_bound
//   make an object that others can call    bindery_self, bindery_object, bindery_state
//   hear of a death, or of time passing    bindery_on_death, bindery_after
//   report an error                        bindery_fail, bindery_error_message
//
// Your own interfaces are in the generated build/app.h, which this file includes.
//
// OWNERSHIP
//
// These rules hold wherever a declaration does not say otherwise.
//
// 1. What you pass to a function stays yours, and has to last only until the function returns.
//    The SDK copies the names, options and intents that it needs later.
// 2. What a function returns or fills in is yours to free. A function that can fail returns false
//    and fills in `*error`. Then the error is the only thing to free. To the SDK's functions, but
//    not the generated ones, `error` may be nullptr, which discards it.
// 3. What the SDK passes to your handler is lent until the handler returns, even if the handler
//    unbinds the connection or finishes the activity. Free none of it, and copy what you keep.
// 4. The `data` of a connection, timer or death link is yours. The SDK only hands it back, so it
//    must last while a handler can still run. The state of its context always does. If
//    `data` is an object's state, end the connection, timer or link in the object's `release`.
// 5. Connections, timers and death links belong to a context, which ends those that remain after
//    its `on_destroy`. You hold only their keys, which are plain values and are never reused.
//    Ending one again, or through a copy of the key, or through `{}`, does nothing.
//
// The functions that you export from your own WIT are called by the bindings, not by the SDK.
// Each owns its arguments: it frees strings, lists and records with the type's `_free` function,
// and drops owned binders, which no `_free` function does. Borrowed binders are lent until it
// returns. The bindings free its result or error, so that must be allocated, as by bindery_format.
//
// NESTED CALLS
//
// While a two-way call waits for its answer, the callee may call the functions that you export.
// So state may change across a call, and those functions must not drop a binder that the waiting
// call is using. They may unbind anything. Handlers and lifecycle callbacks never run nested.

#pragma once

#include "app.h"

// Strings --------------------------------------------------------------------------------------

/// The arguments of "%.*s" for an `app_string_t`, which has a length and no terminator.
#define BINDERY_TEXT(string) (int)(string).len, (const char *)(string).ptr

/// Points into `text`, and is valid while that is. Do not free it, or return it from an export.
app_string_t bindery_str(const char *text);

/// The same as an `app_string_t *`, for the argument of a call. It lasts to the end of the block.
#define BINDERY_STR(text) ((app_string_t[]){bindery_str(text)})

/// Allocates a string. Return it from an export, or free it with `app_string_free`.
[[nodiscard, gnu::format(printf, 1, 2)]] app_string_t bindery_format(const char *format, ...);

bool bindery_equals(app_string_t string, const char *text);

// Contexts -------------------------------------------------------------------------------------

/// An activity, a service or the application. The SDK frees it.
///
/// A context and its state stay valid until `on_destroy` has returned and no object from
/// bindery_self is left. So the state may hold the context. Once the context is destroyed,
/// requests through it are `invalid`, and timers and death links are not set.
typedef struct bindery_context bindery_context_t;

/// The context that is valid for as long as this process lives. It has no state.
bindery_context_t *bindery_application(void);

/// Its name in the manifest, or "" for the application. Lent for as long as the context is valid.
const char *bindery_context_name(const bindery_context_t *context);

// Errors ---------------------------------------------------------------------------------------

/// Why a call failed. Its `tag` is a BINDERY_OS_IPC_REMOTE_ERROR_*.
typedef bindery_os_ipc_remote_error_t bindery_remote_error_t;
/// Why the host refused a request. Its `tag` is a BINDERY_OS_MANAGER_MANAGER_ERROR_*.
typedef bindery_os_manager_manager_error_t bindery_manager_error_t;

// The next three take a pointer to either kind of error.

/// A `char *` such as "dead-object: ...", for you to `free`. The error is still yours too.
#define bindery_error_message(error)                                                               \
    _Generic(*(error),                                                                             \
        bindery_remote_error_t: bindery_remote_error_message,                                      \
        bindery_manager_error_t: bindery_manager_error_message)(error)

/// Frees what the error holds.
#define bindery_error_free(error)                                                                  \
    _Generic(*(error),                                                                             \
        bindery_remote_error_t: bindery_os_ipc_remote_error_free,                                  \
        bindery_manager_error_t: bindery_os_manager_manager_error_free)(error)

/// Prints the error on stderr and frees it. If `context` is an activity, finishes it with code 1.
#define bindery_fail(context, error)                                                               \
    _Generic(*(error),                                                                             \
        bindery_remote_error_t: bindery_remote_fail,                                               \
        bindery_manager_error_t: bindery_manager_fail)(context, error)

[[nodiscard]] char *bindery_remote_error_message(const bindery_remote_error_t *error);
[[nodiscard]] char *bindery_manager_error_message(const bindery_manager_error_t *error);
void bindery_remote_fail(bindery_context_t *context, bindery_remote_error_t *error);
void bindery_manager_fail(bindery_context_t *context, bindery_manager_error_t *error);

// Each of these fills in the error of an export, which the bindings free, and returns false:
//
//     return bindery_error_failed(error, "there is no page %d", page);

[[gnu::format(printf, 2, 3)]]
bool bindery_error_failed(bindery_remote_error_t *error, const char *format, ...);
[[gnu::format(printf, 2, 3)]]
bool bindery_error_denied(bindery_remote_error_t *error, const char *format, ...);
[[gnu::format(printf, 3, 4)]]
bool bindery_error_service_specific(bindery_remote_error_t *error, int32_t code, const char *format,
                                    ...);

// Binders and objects --------------------------------------------------------------------------

/// A borrowed reference to an object, for making calls. It is never dropped.
typedef bindery_os_ipc_borrow_binder_t bindery_binder_t;

/// A reference that you own, or `{}` for none. Drop it once, or give it away. To pass it where
/// the WIT says `binder` and not `borrow<binder>`, or to return it, is to give it away.
typedef bindery_os_ipc_own_binder_t bindery_own_binder_t;

/// Valid until `binder` is dropped or given away.
bindery_binder_t bindery_borrow(bindery_own_binder_t binder);

/// A reference of your own to the same object. This is how to keep a binder that was lent.
[[nodiscard]] bindery_own_binder_t bindery_share(bindery_binder_t binder);

/// Drops the reference, if there is one, and leaves `{}` in its place.
void bindery_drop(bindery_own_binder_t *binder);

/// Drops a variable's reference at the end of its block. To give one away, share it.
#define BINDERY_AUTO_DROP [[gnu::cleanup(bindery_drop)]]

/// Makes an object for an interface that you export, such as "example:news/listener".
///
/// The object takes `state`. Once no process holds a reference to it, the SDK calls
/// `release(state)`, which may be `free`, or nullptr if the state needs none. That happens in a
/// callback of its own: never within bindery_drop, or during a call.
[[nodiscard]] bindery_own_binder_t bindery_object(const char *interface, void *state,
                                                  void (*release)(void *state));

/// Makes an object whose state is the context's, and which keeps both valid.
/// Whoever holds it can still call it after `on_destroy`.
[[nodiscard]] bindery_own_binder_t bindery_self(bindery_context_t *context, const char *interface);

/// The state of the object being called. It is lent for as long as any reference to the object
/// is left, so at least until the call returns.
void *bindery_state(bindery_binder_t target);

/// The same for a binder that someone else chose: nullptr, unless you made it for `interface`.
void *bindery_try_state(bindery_binder_t binder, const char *interface);

// Identity -------------------------------------------------------------------------------------

/// Free one with `bindery_os_ipc_identity_free`. They come from `bindery_os_ipc_my_identity` and
/// `bindery_os_ipc_calling_identity`.
typedef bindery_os_ipc_identity_t bindery_identity_t;

/// Whether the sender of the call being handled holds a permission.
bool bindery_caller_has_permission(const char *permission);

// Intents --------------------------------------------------------------------------------------

/// The functions that take an intent also take `service`: "PACKAGE/NAME", or "NAME" in your own
/// package. It stands for the intent's `component`. Either of the two may be nullptr.
///
///     bindery_intent_t intent = {
///         .action = bindery_some("CHECK"),
///         .extras = BINDERY_EXTRAS(bindery_text_extra("language", "en")),
///     };
///
/// An intent built like this points into your strings and its block, and must not be freed.
typedef bindery_os_intents_intent_t bindery_intent_t;
typedef bindery_os_intents_extra_t bindery_extra_t;
typedef bindery_os_intents_tuple2_string_extra_t bindery_named_extra_t;

app_option_string_t bindery_some(const char *text);
bindery_named_extra_t bindery_text_extra(const char *name, const char *value);
bindery_named_extra_t bindery_integer_extra(const char *name, int64_t value);
bindery_named_extra_t bindery_real_extra(const char *name, double value);
bindery_named_extra_t bindery_boolean_extra(const char *name, bool value);
bindery_named_extra_t bindery_bytes_extra(const char *name, const void *bytes, size_t count);
bindery_named_extra_t bindery_texts_extra(const char *name, app_list_string_t texts);

#define BINDERY_LIST(type, ...)                                                                    \
    {(type[]){__VA_ARGS__}, sizeof((type[]){__VA_ARGS__}) / sizeof(type)}
#define BINDERY_EXTRAS(...) BINDERY_LIST(bindery_named_extra_t, __VA_ARGS__)

/// The extra with this name, or nullptr. It points into `intent`, which may itself be nullptr.
/// Its `tag` is a BINDERY_OS_INTENTS_EXTRA_*.
const bindery_extra_t *bindery_extra(const bindery_intent_t *intent, const char *name);

/// Free it with `bindery_os_manager_list_component_name_free`.
typedef bindery_os_manager_list_component_name_t bindery_names_t;

/// The services that match `intent` and that this process may bind.
[[nodiscard]] bindery_names_t bindery_query_services(const bindery_intent_t *intent);

// Services -------------------------------------------------------------------------------------

typedef enum : uint8_t {
    BINDERY_NOT_STICKY = EXPORTS_BINDERY_OS_SERVICE_START_MODE_NOT_STICKY,
    BINDERY_STICKY = EXPORTS_BINDERY_OS_SERVICE_START_MODE_STICKY,
    BINDERY_REDELIVER_INTENT = EXPORTS_BINDERY_OS_SERVICE_START_MODE_REDELIVER_INTENT,
} bindery_start_mode_t;

/// One request to start a service.
typedef struct {
    /// nullptr when a sticky service is restarted.
    const bindery_intent_t *intent;
    /// For bindery_stop_self.
    uint32_t id;
    bool redelivery;
    bool retry;
} bindery_start_t;

/// A service's life. Every field may be left out.
typedef struct {
    /// With no `on_bind`, clients get `bindery_self(context, interface)`.
    const char *interface;
    /// Each service gets a state of this many zero bytes, which the SDK allocates and frees.
    size_t state_size;

    void (*on_create)(bindery_context_t *context, void *state);
    /// Gives away the binder for an intent, or `{}` for none. Later clients get the same answer.
    bindery_own_binder_t (*on_bind)(bindery_context_t *context, void *state,
                                    const bindery_intent_t *intent);
    /// The intent's last client has left. True asks for `on_rebind`.
    bool (*on_unbind)(bindery_context_t *context, void *state, const bindery_intent_t *intent);
    void (*on_rebind)(bindery_context_t *context, void *state, const bindery_intent_t *intent);
    /// Says what should happen if the process dies. The default is BINDERY_STICKY.
    bindery_start_mode_t (*on_start_command)(bindery_context_t *context, void *state,
                                             const bindery_start_t *start);
    /// The service is no longer needed. Drop the binders in its state here: one that leads back
    /// to the service would keep the state for ever.
    void (*on_destroy)(bindery_context_t *context, void *state);
    /// Nothing can reach the state any more. Free the memory that it points to, but not the state.
    void (*on_release)(void *state);
} bindery_service_t;

/// Define this to be a service. It serves each `[[service]]` that names this component, and
/// bindery_context_name tells them apart.
extern const bindery_service_t bindery_service;

/// Starts a service, which then runs until it is stopped.
[[nodiscard]] bool bindery_start_service(bindery_context_t *context, const char *service,
                                         const bindery_intent_t *intent,
                                         bindery_manager_error_t *error);

/// Stops a service. `was_running` may be nullptr.
[[nodiscard]] bool bindery_stop_service(bindery_context_t *context, const char *service,
                                        const bindery_intent_t *intent, bool *was_running,
                                        bindery_manager_error_t *error);

/// Stops this service, unless it was started again after `start_id`. With 0, it always stops.
bool bindery_stop_self(bindery_context_t *context, uint32_t start_id);

// Activities -----------------------------------------------------------------------------------

/// A client that the host launches, and that lives until bindery_finish or bindery_fail.
typedef struct {
    /// Each launch gets a state of this many zero bytes, which the SDK allocates and frees.
    size_t state_size;

    /// The only field that is required. `argv` is as for `main`, with the activity's name first,
    /// but is lent only until this returns.
    void (*on_create)(bindery_context_t *context, void *state, int argc, char **argv);
    /// These two are as for a service.
    void (*on_destroy)(bindery_context_t *context, void *state);
    void (*on_release)(void *state);
} bindery_activity_t;

/// Define this to be an activity.
extern const bindery_activity_t bindery_activity;

/// Ends an activity after the current callback returns. Only the first exit code counts.
/// Any other kind of context ends the process.
void bindery_finish(bindery_context_t *context, uint8_t exit_code);

// Connections ----------------------------------------------------------------------------------

typedef struct {
    uint64_t key;
} bindery_connection_t;

/// An EXPORTS_BINDERY_OS_SERVICE_CONNECTION_CAUSE_*.
typedef exports_bindery_os_service_connection_cause_t bindery_cause_t;

/// Such as "crashed". The text is static.
const char *bindery_cause_name(bindery_cause_t cause);

/// How to bind, and what to do at each event. Every field may be left out, and so may the whole.
/// No event comes before the current callback returns.
///
/// A handler may unbind its own connection. No handler of that connection runs afterwards, so it
/// may then free `data`. Its other arguments, `service` included, stay valid until it returns.
typedef struct {
    void *data;
    /// The service is there, or is back after a restart. To keep `service`, share it.
    void (*on_connected)(bindery_connection_t connection, bindery_binder_t service, void *data);
    /// The service is gone. The connection stays, and may connect again.
    void (*on_disconnected)(bindery_connection_t connection, bindery_cause_t cause, void *data);
    /// The binding will never connect again: unbind, unless this is from bindery_keep_bound.
    void (*on_binding_died)(bindery_connection_t connection, bindery_cause_t cause, void *data);
    /// The service gave no binder. For bindery_keep_bound, the default is bindery_fail.
    void (*on_null_binding)(bindery_connection_t connection, void *data);
    /// bindery_keep_bound has given up, and the connection has ended. The default is bindery_fail.
    void (*on_refused)(bindery_connection_t connection, const bindery_manager_error_t *error,
                       void *data);

    const bindery_intent_t *intent;
    /// Any of BINDERY_OS_MANAGER_BIND_FLAGS_*, besides `auto-create`.
    bindery_os_manager_bind_flags_t flags;
    /// Leaves out `auto-create`, so that the bind launches nothing.
    bool passive;
    /// Picks one of several instances of an isolated service.
    const char *instance;
    /// How long bindery_connect waits. The default is 30 seconds.
    uint32_t timeout_ms;
} bindery_options_t;

// In the next three, `service` is "PACKAGE/NAME", or "NAME" in your own package. `connection` may
// be nullptr, if it is to last as long as its context. On failure it becomes `{}`.

/// Binds to a service, which starts if it must and stays for as long as the connection.
[[nodiscard]] bool bindery_bind(bindery_context_t *context, const char *service,
                                const bindery_options_t *options, bindery_connection_t *connection,
                                bindery_manager_error_t *error);

/// Binds, and waits for the binder of a service in another process. Handlers hear only of what
/// happens later. `*binder` is yours to drop, whatever becomes of the connection, or on failure
/// is `{}`.
[[nodiscard]] bool bindery_connect(bindery_context_t *context, const char *service,
                                   const bindery_options_t *options,
                                   bindery_connection_t *connection, bindery_own_binder_t *binder,
                                   bindery_manager_error_t *error);

/// Prepares a service for use, as by subscribing to it. It is a handler, and runs before
/// `on_connected`. To fail, it fills in `*error`, which the SDK frees, and returns false.
///
/// If the service died meanwhile, the connection waits for its return.
/// Any other error goes to bindery_fail.
typedef bool bindery_set_up_t(bindery_connection_t connection, bindery_binder_t service, void *data,
                              bindery_remote_error_t *error);

/// Makes a connection that looks after itself, and runs `set_up`, if any, each time it connects.
///
/// When the binding dies, or a bind is `not-found`, `unavailable` or `limit-reached`, it binds
/// again: after 100 ms, doubling to at most 5 s, and from 100 ms again once it has connected.
/// Any other refusal is an error here at the first bind, and goes to `on_refused` at a later one.
[[nodiscard]] bool bindery_keep_bound(bindery_context_t *context, const char *service,
                                      bindery_set_up_t *set_up, const bindery_options_t *options,
                                      bindery_connection_t *connection,
                                      bindery_manager_error_t *error);

/// Whether the service is connected now. `*binder` becomes a reference for you to drop, or `{}`.
[[nodiscard]] bool bindery_connection_binder(bindery_connection_t connection,
                                             bindery_own_binder_t *binder);

/// Ends a connection, and its attempts to bind again. None of its handlers starts after this.
/// The references that you own are still yours to drop.
void bindery_unbind(bindery_connection_t connection);

/// Unbinds a variable's connection at the end of its block.
#define BINDERY_AUTO_UNBIND [[gnu::cleanup(bindery_unbind_variable)]]
void bindery_unbind_variable(bindery_connection_t *connection);

// Timers and death links -----------------------------------------------------------------------

/// Runs at most once. Its timer or link has ended by then, so it may free `data`.
typedef void bindery_action_t(void *data);

typedef struct {
    uint64_t key;
} bindery_timer_t;

/// Runs `action` no sooner than `delay_ms` from now. A timer does not keep its process alive.
bindery_timer_t bindery_after(bindery_context_t *context, uint64_t delay_ms,
                              bindery_action_t *action, void *data);

/// The action will not run, so `data` may be freed.
void bindery_cancel(bindery_timer_t timer);

typedef struct {
    uint64_t key;
} bindery_death_link_t;

/// Runs `action` when the object's process dies. If it is dead already, that is `dead-object`.
/// The link holds a reference of its own until it ends. `link` may be nullptr.
[[nodiscard]] bool bindery_on_death(bindery_context_t *context, bindery_binder_t binder,
                                    bindery_action_t *action, void *data,
                                    bindery_death_link_t *link, bindery_remote_error_t *error);

/// The action will not run, so `data` may be freed.
void bindery_unlink(bindery_death_link_t link);
