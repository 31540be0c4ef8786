//! A bounded table of who has been bound to whom.

use crate::{Association, ComponentName};
use rustc_hash::FxHashMap;
use std::sync::Arc;
use std::time::Duration;

const MOST_PAIRS: usize = 1024;

#[derive(Default)]
pub(super) struct Associations {
    pairs: FxHashMap<(Arc<str>, ComponentName), Usage>,
    /// How many pairs have no connection open, and so may be forgotten.
    closed: usize,
}

#[derive(Default)]
struct Usage {
    times: u64,
    open: usize,
    /// When the first open connection came, or the last one left.
    changed: Duration,
    total: Duration,
}

impl Associations {
    /// Gives `client` back if the bind was counted, in which case its unbind must be too.
    pub fn open(
        &mut self,
        client: &Arc<str>,
        service: &ComponentName,
        now: Duration,
    ) -> Option<Arc<str>> {
        let pair = (client.clone(), service.clone());
        if self.pairs.len() >= MOST_PAIRS && !self.pairs.contains_key(&pair) {
            self.forget_older_half()?;
        }
        let usage = self.pairs.entry(pair).or_default();
        if usage.open == 0 {
            self.closed -= usize::from(usage.times > 0);
            usage.changed = now;
        }
        usage.open += 1;
        usage.times += 1;
        Some(client.clone())
    }

    pub fn close(&mut self, client: Arc<str>, service: ComponentName, now: Duration) {
        let Some(usage) = self.pairs.get_mut(&(client, service)) else {
            return;
        };
        usage.open -= 1;
        if usage.open == 0 {
            usage.total += now - std::mem::replace(&mut usage.changed, now);
            self.closed += 1;
        }
    }

    fn forget_older_half(&mut self) -> Option<()> {
        let middle = self.closed.checked_sub(1)? / 2;
        let closed = self.pairs.values().filter(|usage| usage.open == 0);
        let mut times: Vec<_> = closed.map(|usage| usage.changed).collect();
        let (_, &mut cutoff, _) = times.select_nth_unstable(middle);
        let is_old = |_: &_, usage: &mut Usage| usage.open == 0 && usage.changed <= cutoff;
        self.closed -= self.pairs.extract_if(is_old).count();
        Some(())
    }

    pub fn rows(&self, now: Duration) -> Vec<Association> {
        let rows = self
            .pairs
            .iter()
            .map(|((client, service), usage)| Association {
                client: client.clone(),
                service: service.clone(),
                times: usage.times,
                open: usage.open,
                total: if usage.open > 0 {
                    usage.total + (now - usage.changed)
                } else {
                    usage.total
                },
            });
        let mut rows: Vec<_> = rows.collect();
        rows.sort();
        rows
    }
}
