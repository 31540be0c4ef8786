//! The types and traits generated from `wit/`.

/// Marks the host resource `context`.
pub struct ContextHandle;

wasmtime::component::bindgen!({
    path: "wit",
    inline: "
        package bindery:host;

        world host {
            include bindery:os/client@0.1.0;
            include bindery:os/bound-service@0.1.0;
        }
    ",
    imports: { default: trappable },
    with: {
        "bindery:os/ipc.binder": bindery_parcel::BinderHandle,
        "bindery:os/manager.context": ContextHandle,
    },
});

pub(crate) use self::bindery::os::{intents, ipc, manager};
pub(crate) use self::exports::bindery::os::{service, service_connection};
