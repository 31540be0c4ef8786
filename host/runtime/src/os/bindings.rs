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
        "bindery:os/ipc.binder": crate::parcel::BinderHandle,
        "bindery:os/manager.context": ContextHandle,
    },
});

pub(super) use self::bindery::os::{intents, ipc, manager};
pub(super) use self::exports::bindery::os::{service, service_connection};
