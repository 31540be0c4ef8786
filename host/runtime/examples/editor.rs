//! An application that offers its plugins a document, and calls them back when that changes.
//! Run it from the repository's root.

use std::sync::{Arc, Mutex};

use bindery::{Binder, Call, Config, Host, Result, SystemService};
use example::editor::{document, reviewer};
use tokio::sync::mpsc;

bindery::generate!("../../guests/proofreader/wit");

const PERMISSION: &str = "com.example.editor.DOCUMENT";

struct Document {
    text: Arc<Mutex<String>>,
    /// Takes each new reviewer to `main`, with the name of its package.
    reviewers: mpsc::Sender<(String, reviewer::Client)>,
}

impl document::Server for Document {
    async fn text(&self, _: &Call) -> Result<String> {
        Ok(self.text.lock().unwrap().clone())
    }

    async fn add_reviewer(&self, call: &Call, reviewer: Binder) -> Result<()> {
        let joined = (call.caller().package.clone(), reviewer.client()?);
        (self.reviewers.try_send(joined))
            .map_err(|_| bindery::Error::Denied("no more reviewers".into()))
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let config = Config::builder().package("com.example.proofreader", |it| it.grant(PERMISSION));
    let host = Host::builder().config(config.build()?).build()?;

    let (text, (reviewers, mut joined)) = (Arc::<Mutex<String>>::default(), mpsc::channel(1));
    let document = document::object(Document {
        text: text.clone(),
        reviewers,
    });
    host.publish(
        SystemService::new("com.example.editor/document", document).permission(PERMISSION),
    )
    .await?;

    host.load("guests/proofreader").await?;
    let (name, reviewer) = joined.recv().await.expect("the service is published");
    for draft in ["It is is a draft.", "It is a draft."] {
        *text.lock().unwrap() = draft.into();
        let remarks = reviewer.on_change().await?;
        println!("{name} on {draft:?}: {remarks:?}");
    }
    host.shutdown().await;
    Ok(())
}
