//! A node: something in a process that others can hold and call. It dies with its process.

use std::fmt;
use std::ops::Deref;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};

use bindery_manager::ProcessId;
use bindery_parcel::types::{Origin, ResourceInfo, Type};
use parking_lot::Mutex;
use wasmtime::component::ResourceAny;

use super::{HostedObject, PipeReader};
use crate::component::FunctionTable;
use crate::kernel::Attachment;
use crate::kernel::process::{Job, Process};

pub(crate) struct Node {
    /// Never reused, so that a reference from before a restart cannot reach a new object.
    pub id: u64,
    pub owner: Arc<Process>,
    /// Which of the owner's instances it lives in.
    pub component: usize,
    /// The functions that its holder may call.
    pub table: Arc<FunctionTable>,
    pub kind: NodeKind,
    /// Set if it stands for a node of another host.
    pub remote: Option<Attachment>,
    /// Set if it is an object of the embedding program.
    pub hosted: Option<Arc<HostedObject>>,
}

pub(crate) enum NodeKind {
    /// What a binder refers to. The guest chose the `cookie`, to tell its objects apart.
    Object { cookie: u64 },
    /// The target of calls to a service's plain interfaces, which take no binder.
    Service,
    /// A resource that a guest defined. Empty once it has been given back to that guest.
    Resource {
        info: Arc<ResourceInfo>,
        value: Mutex<Option<ResourceAny>>,
    },
    /// A stream or a future on its way to its reader, who takes it out.
    Stream(Mutex<Option<PipeReader>>),
}

#[derive(Clone)]
pub(crate) struct NodeRef(Arc<Node>);

pub(crate) struct WeakNode(Weak<Node>);

impl WeakNode {
    pub fn upgrade(&self) -> Option<NodeRef> {
        self.0.upgrade().map(NodeRef)
    }

    pub fn is_gone(&self) -> bool {
        self.0.strong_count() == 0
    }
}

impl NodeRef {
    pub fn object(
        owner: &Arc<Process>,
        component: usize,
        table: Arc<FunctionTable>,
        cookie: u64,
    ) -> wasmtime::Result<Self> {
        owner.add_object(component, cookie)?;
        Ok(Self::new(
            owner,
            component,
            table,
            NodeKind::Object { cookie },
            None,
        ))
    }

    pub fn hosted(owner: &Arc<Process>, object: Arc<HostedObject>) -> Self {
        // Only the functions of a binder interface take a binder, and only its table has a descriptor.
        let table = match object.table.descriptor.is_empty() {
            true => FunctionTable::empty(),
            false => object.table.clone(),
        };
        let mut node = Self::new(owner, 0, table, NodeKind::Object { cookie: 0 }, None);
        Arc::get_mut(&mut node.0).expect("it is new").hosted = Some(object);
        node
    }

    pub fn service(owner: &Arc<Process>, component: usize, table: Arc<FunctionTable>) -> Self {
        Self::new(owner, component, table, NodeKind::Service, None)
    }

    pub fn resource(
        owner: &Arc<Process>,
        component: usize,
        info: Arc<ResourceInfo>,
        value: ResourceAny,
    ) -> Self {
        owner.note_resource_given();
        let kind = NodeKind::Resource {
            info,
            value: Mutex::new(Some(value)),
        };
        Self::new(owner, component, FunctionTable::empty(), kind, None)
    }

    pub fn stream(sender: &Arc<Process>, reader: PipeReader) -> Self {
        let kind = NodeKind::Stream(Mutex::new(Some(reader)));
        Self::new(sender, 0, FunctionTable::empty(), kind, None)
    }

    pub fn proxy(
        owner: &Arc<Process>,
        table: Arc<FunctionTable>,
        kind: NodeKind,
        remote: Attachment,
    ) -> Self {
        Self::new(owner, 0, table, kind, Some(remote))
    }

    pub fn downgrade(&self) -> WeakNode {
        WeakNode(Arc::downgrade(&self.0))
    }

    fn new(
        owner: &Arc<Process>,
        component: usize,
        table: Arc<FunctionTable>,
        kind: NodeKind,
        remote: Option<Attachment>,
    ) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        Self(Arc::new(Node {
            id,
            owner: owner.clone(),
            component,
            table,
            kind,
            remote,
            hosted: None,
        }))
    }
}

impl Node {
    /// Whether it may be passed where a signature has a handle of the type `expected`.
    pub fn is_a(&self, expected: &Type) -> bool {
        match (&self.kind, expected.kind().resource()) {
            (NodeKind::Object { .. }, Some(expected)) => expected.origin == Origin::Binder,
            (NodeKind::Resource { info, .. }, Some(expected)) => {
                expected.origin != Origin::Binder && info.name == expected.name
            }
            (NodeKind::Stream(reader), _) => {
                (reader.lock().as_ref()).is_some_and(|it| it.ty() == expected)
            }
            _ => false,
        }
    }

    /// None if it is no stream, or has been taken.
    pub fn take_stream(&self) -> Option<PipeReader> {
        match &self.kind {
            NodeKind::Stream(reader) => reader.lock().take(),
            _ => None,
        }
    }

    pub fn is_object(&self) -> bool {
        matches!(self.kind, NodeKind::Object { .. })
    }

    pub fn is_service(&self) -> bool {
        matches!(self.kind, NodeKind::Service)
    }

    pub fn is_resource(&self) -> bool {
        matches!(self.kind, NodeKind::Resource { .. })
    }

    pub fn lives_in(&self, process: &Arc<Process>, component: usize) -> bool {
        Arc::ptr_eq(&self.owner, process) && self.component == component
    }

    /// Whether it is the object of the pool that `process` is a worker of.
    pub fn is_served_by(&self, process: &Process) -> bool {
        (process.pool.as_ref()).is_some_and(|pool| Arc::ptr_eq(&self.owner, pool))
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        if self.remote.is_some() || self.hosted.is_some() {
            return;
        }
        let component = self.component;
        match &mut self.kind {
            NodeKind::Object { cookie } => self.owner.remove_object(component, *cookie),
            NodeKind::Resource { value, .. } => {
                if let Some(resource) = value.get_mut().take() {
                    self.owner.submit(Job::Destroy {
                        component,
                        resource,
                    });
                }
            }
            NodeKind::Service | NodeKind::Stream(_) => {}
        }
    }
}

impl Deref for NodeRef {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.0
    }
}

impl fmt::Debug for NodeRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {} of pid {}", self.id, self.owner.identity.pid)
    }
}

impl PartialEq for NodeRef {
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl bindery_manager::Binder for NodeRef {
    fn owner(&self) -> ProcessId {
        self.owner.id
    }
}
