//! What guests import from the host. Each folder is one [`Capability`].

mod embedder;
pub(crate) mod files;
mod os;
pub(crate) mod sockets;
pub(crate) mod wasi;

use std::sync::Arc;

pub(crate) use embedder::EmbedderInterface;

use crate::kernel::Capability;

/// One host's capabilities. They are linked in this order, and a later one may replace functions of
/// an earlier.
pub(crate) fn built_in(stdio: wasi::Stdio) -> Vec<Arc<dyn Capability>> {
    vec![
        Arc::new(os::Os),
        Arc::new(wasi::Wasi(stdio)),
        Arc::new(files::Filesystem::default()),
        Arc::new(sockets::Network),
    ]
}
