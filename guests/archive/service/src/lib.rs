//! Streams pages only as fast as they are read, and answers other calls meanwhile.

use std::cell::Cell;

use bindery_sdk::{Binder, Context, Intent, RemoteError, Service, StreamReader, tasks};
use exports::example::archive::archive::{Guest, Page};

bindery_sdk::generate!({ path: "../wit", world: "service" });
bindery_sdk::entry_points!(service: ArchiveService);
export!(Archive);

const PAGE_BYTES: usize = 64 << 10;

struct ArchiveService;

impl Service for ArchiveService {
    fn on_create(_: Context) -> Self {
        Self
    }

    fn on_bind(&mut self, _: Intent) -> Option<Binder> {
        Some(Binder::with_state(
            "example:archive/archive",
            Archive::default(),
        ))
    }
}

#[derive(Default)]
struct Archive {
    written: Cell<u32>,
}

impl Guest for Archive {
    async fn pages(
        target: &Binder,
        count: u32,
    ) -> Result<StreamReader<Result<Page, RemoteError>>, RemoteError> {
        let archive = target.state::<Self>();
        let (mut writer, reader) = wit_stream::new();
        // The caller must have the stream before it can read, so the writing comes after the return.
        tasks::spawn(async move {
            for number in 1..=count {
                let text = ".".repeat(PAGE_BYTES);
                // This waits while the reader is behind, and gives the page back if it has left.
                if writer.write_one(Ok(Page { number, text })).await.is_some() {
                    break;
                }
                archive.written.set(archive.written.get() + 1);
            }
        });
        Ok(reader)
    }

    async fn written(target: &Binder) -> Result<u32, RemoteError> {
        Ok(target.state::<Self>().written.get())
    }
}
