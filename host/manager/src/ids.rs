//! Typed ids of records. An id is never valid for a later record.

slotmap::new_key_type! {
    /// One run of a process, the operator, or another host's process.
    pub struct ProcessId;
    /// An activity, a service instance or an application, as the owner of connections.
    pub struct ContextId;
    /// One successful bind.
    pub struct ConnectionId;
    /// One launch of an activity or a command.
    pub struct ActivityId;

    pub(crate) struct ServiceId;
    pub(crate) struct IntentBindId;
    pub(crate) struct AppBindId;
}
