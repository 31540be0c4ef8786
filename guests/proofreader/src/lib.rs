//! Finds doubled words in the document of the application that runs it.

use bindery_sdk::{Binder, Context, KeptConnection, RemoteError, Service};
use example::editor::document;

bindery_sdk::generate!();
bindery_sdk::entry_points!(service: Plugin);
export!(Reviewer);

struct Plugin {
    _connection: KeptConnection,
}

impl Service for Plugin {
    fn on_create(context: Context) -> Self {
        let kept = context.keep_bound("com.example.editor/document", |document| {
            let reviewer =
                Binder::with_state("example:editor/reviewer", Reviewer(document.clone()));
            Ok(document::add_reviewer(&document, reviewer)?)
        });
        Self {
            _connection: kept.expect("it may use the document"),
        }
    }
}

/// Holds the document's binder.
struct Reviewer(Binder);

impl exports::example::editor::reviewer::Guest for Reviewer {
    fn on_change(target: &Binder) -> Result<Vec<String>, RemoteError> {
        let text = document::text(&target.state::<Self>().0)?;
        let words: Vec<_> = text.split_whitespace().collect();
        let doubled = words.windows(2).filter(|pair| pair[0] == pair[1]);
        Ok(doubled
            .map(|pair| format!("`{}` is doubled", pair[0]))
            .collect())
    }
}
