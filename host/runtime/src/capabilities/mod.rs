//! What guests import from the host. Each module that [`built_in`] names is one [`Capability`], and
//! the others are what several of them share.

mod address_block;
mod embedder;
pub(crate) mod files;
#[cfg(feature = "http")]
pub(crate) mod http;
#[cfg(feature = "keyvalue")]
mod keyvalue;
mod logging;
mod os;
mod refusals;
pub(crate) mod settings;
pub(crate) mod sockets;
mod standards;
mod storage;
pub(crate) mod wasi;

use std::sync::Arc;

pub(crate) use embedder::{AddToLinker, EmbedderInterface};
pub(crate) use standards::STANDARDS;

use crate::kernel::Capability;

/// What the embedding program chooses for the whole host.
#[derive(Default)]
pub(crate) struct Options {
    pub stdio: wasi::Stdio,
    pub hide_tmp: bool,
}

/// One host's capabilities. They are linked in this order, and a later one may replace functions of
/// an earlier.
pub(crate) fn built_in(options: Options) -> Vec<Arc<dyn Capability>> {
    let disks = Arc::<storage::Disks>::default();
    vec![
        Arc::new(os::Os),
        Arc::new(wasi::Wasi(options.stdio)),
        Arc::new(files::Filesystem {
            disks: disks.clone(),
            hide_tmp: options.hide_tmp,
        }),
        Arc::new(sockets::Network),
        #[cfg(feature = "http")]
        Arc::new(http::Http),
        Arc::new(settings::ConfigStore),
        #[cfg(feature = "keyvalue")]
        Arc::new(keyvalue::KeyValue::new(disks)),
        Arc::new(logging::Logging),
    ]
}
