/// Generates bindings for a world whose interfaces use the SDK's [`Binder`](crate::Binder).
///
/// It takes the options of `wit_bindgen::generate!`. The world lists only your
/// own interfaces: the SDK adds those of `bindery:os`.
///
/// ```ignore
/// bindery_sdk::generate!({ path: "../wit", world: "service" });
/// ```
#[macro_export]
macro_rules! generate {
    () => {
        $crate::generate!({});
    };
    ({ $($options:tt)* }) => {
        $crate::wit_bindgen::generate!({
            runtime_path: "::bindery_sdk::wit_bindgen::rt",
            with: { "bindery:os/ipc@0.1.0": ::bindery_sdk::ipc },
            generate_all,
            $($options)*
        });
    };
}

/// Names the component's [`Service`](crate::Service), its [`Activity`](crate::Activity), or both.
///
/// Use it once. It also exports the callbacks behind connections, timers, death
/// links and the release of objects.
///
/// ```ignore
/// bindery_sdk::entry_points!(service: Calculator, activity: Main);
/// ```
#[macro_export]
macro_rules! entry_points {
    ($($kind:ident: $entry:ty),* $(,)?) => {
        $($crate::entry_points!(@export $kind, $entry);)*
        $crate::entry_points!(@export notices, ());
    };
    (@export $kind:ident, $entry:ty) => {
        const _: () = {
            type BinderyExports = $crate::bindings::Exports<$entry>;
            $crate::bindings::$kind::export!(BinderyExports with_types_in $crate::bindings::$kind);
        };
    };
}

/// As [`entry_points!`], for an [`AsyncService`](crate::AsyncService) or an
/// [`AsyncActivity`](crate::AsyncActivity). It makes the package async.
///
/// A plain `Service` or `Activity` will do too. Either way, lifecycle methods
/// and closures can then [`spawn`](crate::tasks::spawn).
///
/// ```ignore
/// bindery_sdk::async_entry_points!(service: Archive);
/// ```
#[macro_export]
macro_rules! async_entry_points {
    ($($kind:ident: $entry:ty),* $(,)?) => {
        $($crate::async_entry_points!(@export $kind, $entry);)*
        $crate::entry_points!(@export async_notices, ());
    };
    (@export service, $entry:ty) => {
        $crate::entry_points!(@export async_service, $entry);
    };
    (@export activity, $entry:ty) => {
        $crate::entry_points!(@export async_activity, $entry);
    };
}
