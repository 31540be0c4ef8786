//! A node: something in a process that others can hold and call. It dies with its process.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bindery_manager::ProcessId;
use parking_lot::Mutex;
use wasmtime::component::ResourceAny;

use crate::load::Offer;
use crate::process::{Job, Process};
use crate::types::{Origin, ResourceInfo};

pub(crate) struct Node {
    /// Never reused, so that a reference from before a restart cannot reach a new object.
    pub id: u64,
    pub owner: Arc<Process>,
    /// Which of the owner's instances it lives in.
    pub component: usize,
    /// The functions that its holder may call.
    pub offer: Arc<Offer>,
    pub kind: NodeKind,
}

pub(crate) enum NodeKind {
    /// What a binder refers to.
    Object { cookie: u64 },
    /// The way to a service's plain interfaces.
    Service,
    /// A resource that a guest defined. Empty once it has been given back to that guest.
    Resource {
        info: Arc<ResourceInfo>,
        value: Mutex<Option<ResourceAny>>,
    },
}

#[derive(Clone)]
pub(crate) struct NodeRef(Arc<Node>);

impl NodeRef {
    pub fn object(
        owner: &Arc<Process>,
        component: usize,
        offer: Arc<Offer>,
        cookie: u64,
    ) -> wasmtime::Result<Self> {
        owner.add_object(component, cookie)?;
        Ok(Self::new(
            owner,
            component,
            offer,
            NodeKind::Object { cookie },
        ))
    }

    pub fn service(owner: &Arc<Process>, component: usize, offer: Arc<Offer>) -> Self {
        Self::new(owner, component, offer, NodeKind::Service)
    }

    pub fn resource(
        owner: &Arc<Process>,
        component: usize,
        info: Arc<ResourceInfo>,
        value: ResourceAny,
    ) -> Self {
        let kind = NodeKind::Resource {
            info,
            value: Mutex::new(Some(value)),
        };
        Self::new(owner, component, Offer::nothing(), kind)
    }

    fn new(owner: &Arc<Process>, component: usize, offer: Arc<Offer>, kind: NodeKind) -> Self {
        static NEXT_ID: AtomicU64 = AtomicU64::new(1);
        let id = NEXT_ID.fetch_add(1, Ordering::Relaxed);
        Self(Arc::new(Node {
            id,
            owner: owner.clone(),
            component,
            offer,
            kind,
        }))
    }
}

impl Node {
    /// Whether it can stand where a signature has a handle to `expected`.
    pub fn is_a(&self, expected: &ResourceInfo) -> bool {
        match &self.kind {
            NodeKind::Object { .. } => expected.origin == Origin::Binder,
            NodeKind::Resource { info, .. } => {
                expected.origin != Origin::Binder && info.name == expected.name
            }
            NodeKind::Service => false,
        }
    }

    pub fn is_resource(&self) -> bool {
        matches!(self.kind, NodeKind::Resource { .. })
    }

    pub fn lives_in(&self, process: &Arc<Process>, component: usize) -> bool {
        Arc::ptr_eq(&self.owner, process) && self.component == component
    }
}

impl Drop for Node {
    fn drop(&mut self) {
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
            NodeKind::Service => {}
        }
    }
}

impl Deref for NodeRef {
    type Target = Node;

    fn deref(&self) -> &Node {
        &self.0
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
