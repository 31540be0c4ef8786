//! A bounded table of which packages have been bound to which services.

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::{Association, ComponentName};

const MAX_PAIRS: usize = 1024;

#[derive(Default)]
pub(super) struct Associations {
    pairs: FxHashMap<(Arc<str>, ComponentName), PairStats>,
    /// How many pairs have no connection open, and so may be forgotten.
    closed: usize,
}

#[derive(Default)]
struct PairStats {
    times: u64,
    open: usize,
    /// When `open` last changed from zero or to zero.
    changed: Duration,
    total: Duration,
}

impl Associations {
    /// Counts a bind, and returns the account to pass to `close`. Returns `None` if the table is
    /// full of open pairs.
    pub fn open(
        &mut self,
        client: &Arc<str>,
        service: &ComponentName,
        now: Duration,
    ) -> Option<Arc<str>> {
        let pair = (client.clone(), service.clone());
        if self.pairs.len() >= MAX_PAIRS && !self.pairs.contains_key(&pair) {
            self.forget_older_half()?;
        }
        let stats = self.pairs.entry(pair).or_default();
        if stats.open == 0 {
            self.closed -= usize::from(stats.times > 0);
            stats.changed = now;
        }
        stats.open += 1;
        stats.times += 1;
        Some(client.clone())
    }

    pub fn close(&mut self, client: Arc<str>, service: ComponentName, now: Duration) {
        let Some(stats) = self.pairs.get_mut(&(client, service)) else {
            return;
        };
        stats.open -= 1;
        if stats.open == 0 {
            stats.total += now - std::mem::replace(&mut stats.changed, now);
            self.closed += 1;
        }
    }

    fn forget_older_half(&mut self) -> Option<()> {
        let middle = self.closed.checked_sub(1)? / 2;
        let closed = self.pairs.values().filter(|stats| stats.open == 0);
        let mut times: Vec<_> = closed.map(|stats| stats.changed).collect();
        let (_, &mut cutoff, _) = times.select_nth_unstable(middle);
        let is_old = |_: &_, stats: &mut PairStats| stats.open == 0 && stats.changed <= cutoff;
        self.closed -= self.pairs.extract_if(is_old).count();
        Some(())
    }

    pub fn entries(&self, now: Duration) -> Vec<Association> {
        let entries = self
            .pairs
            .iter()
            .map(|((client, service), stats)| Association {
                client: client.clone(),
                service: service.clone(),
                times: stats.times,
                open: stats.open,
                total: if stats.open > 0 {
                    stats.total + (now - stats.changed)
                } else {
                    stats.total
                },
            });
        let mut entries: Vec<_> = entries.collect();
        entries.sort();
        entries
    }
}
