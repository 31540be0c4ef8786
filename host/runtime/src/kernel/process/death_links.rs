//! A death link is a guest's request to be told when a binder's process dies.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::{Job, Process};
use crate::kernel::call::Node;
use crate::model::RemoteError;

#[derive(PartialEq)]
pub(super) struct DeathLink {
    node: u64,
    pub component: usize,
    pub token: u64,
}

pub(crate) struct DeathLinks {
    watcher: Arc<Process>,
    /// By the serial of the process watched, oldest first.
    by_owner: FxHashMap<u64, (Arc<Process>, Vec<DeathLink>)>,
    count: usize,
}

impl DeathLinks {
    pub(super) fn new(watcher: &Arc<Process>) -> Self {
        Self {
            watcher: watcher.clone(),
            by_owner: FxHashMap::default(),
            count: 0,
        }
    }

    pub fn link(&mut self, node: &Node, component: usize, token: u64) -> Result<(), RemoteError> {
        let limit = self.watcher.limits.death_links;
        if self.count >= limit {
            let why =
                format!("has {limit} death links; unlink some, or raise `limits.death-links`");
            return Err(RemoteError::TooLarge(why));
        }
        if !node.owner.add_watcher(&self.watcher) {
            return Err(RemoteError::DeadObject);
        }
        let entry = self.by_owner.entry(node.owner.serial);
        let (_, links) = entry.or_insert_with(|| (node.owner.clone(), Vec::new()));
        links.push(DeathLink {
            node: node.id,
            component,
            token,
        });
        self.count += 1;
        Ok(())
    }

    pub fn unlink(&mut self, node: &Node, component: usize, token: u64) -> bool {
        let (serial, link) = (
            node.owner.serial,
            DeathLink {
                node: node.id,
                component,
                token,
            },
        );
        let Some((owner, links)) = self.by_owner.get_mut(&serial) else {
            return false;
        };
        let Some(index) = links.iter().rposition(|other| *other == link) else {
            return false;
        };
        links.remove(index);
        self.count -= 1;
        if links.is_empty() {
            owner.remove_watcher(&self.watcher);
            if owner.is_dead() {
                // Remove the queued notice too. A guest that links and unlinks in an endless loop
                // would otherwise grow its queue without bound.
                self.watcher.unqueue(
                    |job| matches!(job, Job::WatchedProcessDied { serial: dead } if *dead == serial),
                );
            }
            self.by_owner.remove(&serial);
        }
        true
    }

    /// One at a time, since each callback may unlink the next.
    pub(super) fn take_next(&mut self, dead: u64) -> Option<DeathLink> {
        let (_, links) = self.by_owner.get_mut(&dead)?;
        let link = links.remove(0);
        self.count -= 1;
        if links.is_empty() {
            self.by_owner.remove(&dead);
        }
        Some(link)
    }
}

impl Drop for DeathLinks {
    fn drop(&mut self) {
        for (owner, _) in self.by_owner.values() {
            owner.remove_watcher(&self.watcher);
        }
    }
}
