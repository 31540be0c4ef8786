//! The generated bindings of `bindery:os`. Each group of callbacks has a world
//! of its own, so that a component exports only those it has.

#![allow(missing_docs)]

use std::marker::PhantomData;

wit_bindgen::generate!({
    path: "../wit/deps/bindery-os",
    world: "imports",
});

/// Implements the callbacks of `bindery:os`, and passes them on to `T`.
pub struct Exports<T>(PhantomData<T>);

pub mod service {
    wit_bindgen::generate!({
        path: "../wit/deps/bindery-os",
        inline: "package bindery:sdk-service; world service { export bindery:os/service@0.1.0; }",
        with: {
            "bindery:os/ipc@0.1.0": crate::ipc,
            "bindery:os/intents@0.1.0": crate::intents,
            "bindery:os/manager@0.1.0": crate::bindings::bindery::os::manager,
            "bindery:os/service@0.1.0": generate,
        },
        pub_export_macro: true,
    });
}

pub mod activity {
    wit_bindgen::generate!({
        path: "../wit/deps/bindery-os",
        inline: "package bindery:sdk-activity; world activity { export bindery:os/activity@0.1.0; }",
        with: {
            "bindery:os/ipc@0.1.0": crate::ipc,
            "bindery:os/intents@0.1.0": crate::intents,
            "bindery:os/manager@0.1.0": crate::bindings::bindery::os::manager,
            "bindery:os/activity@0.1.0": generate,
        },
        pub_export_macro: true,
    });
}

pub mod notices {
    wit_bindgen::generate!({
        path: "../wit/deps/bindery-os",
        inline: "package bindery:sdk-notices; world notices {
            export bindery:os/service-connection@0.1.0;
            export bindery:os/events@0.1.0;
        }",
        with: {
            "bindery:os/ipc@0.1.0": crate::ipc,
            "bindery:os/intents@0.1.0": crate::intents,
            "bindery:os/service-connection@0.1.0": generate,
            "bindery:os/events@0.1.0": generate,
        },
        pub_export_macro: true,
    });
}

pub mod tasks {
    wit_bindgen::generate!({
        path: "../wit/deps/bindery-os",
        inline: "package bindery:sdk-tasks; world tasks { import bindery:os/tasks@0.1.0; }",
        with: {
            "bindery:os/ipc@0.1.0": crate::ipc,
            "bindery:os/intents@0.1.0": crate::intents,
            "bindery:os/manager@0.1.0": crate::bindings::bindery::os::manager,
            "bindery:os/tasks@0.1.0": generate,
        },
    });
}

pub mod async_service {
    wit_bindgen::generate!({
        path: "../wit/deps/bindery-os",
        inline: "package bindery:sdk-async-service; world async-service {
            export bindery:os/async-service@0.1.0;
        }",
        with: {
            "bindery:os/ipc@0.1.0": crate::ipc,
            "bindery:os/intents@0.1.0": crate::intents,
            "bindery:os/manager@0.1.0": crate::bindings::bindery::os::manager,
            "bindery:os/async-service@0.1.0": generate,
            "bindery:os/async-service@0.1.0/start-mode": crate::StartMode,
            "bindery:os/async-service@0.1.0/start-flags": crate::StartFlags,
        },
        pub_export_macro: true,
    });
}

pub mod async_activity {
    wit_bindgen::generate!({
        path: "../wit/deps/bindery-os",
        inline: "package bindery:sdk-async-activity; world async-activity {
            export bindery:os/async-activity@0.1.0;
        }",
        with: {
            "bindery:os/ipc@0.1.0": crate::ipc,
            "bindery:os/intents@0.1.0": crate::intents,
            "bindery:os/manager@0.1.0": crate::bindings::bindery::os::manager,
            "bindery:os/async-activity@0.1.0": generate,
        },
        pub_export_macro: true,
    });
}

pub mod async_notices {
    wit_bindgen::generate!({
        path: "../wit/deps/bindery-os",
        inline: "package bindery:sdk-async-notices; world async-notices {
            export bindery:os/async-service-connection@0.1.0;
            export bindery:os/async-events@0.1.0;
        }",
        with: {
            "bindery:os/ipc@0.1.0": crate::ipc,
            "bindery:os/intents@0.1.0": crate::intents,
            "bindery:os/async-service-connection@0.1.0": generate,
            "bindery:os/async-service-connection@0.1.0/cause": crate::Cause,
            "bindery:os/async-events@0.1.0": generate,
        },
        pub_export_macro: true,
    });
}
