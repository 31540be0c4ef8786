//! Lets packages take turns at the CPU with their long work.
//!
//! There is one lane for each of the runtime's threads, and a turn is the use of one. Each package
//! has a *virtual time*: the CPU time that it has used, divided by its weight. The next turn goes to
//! the waiting package whose virtual time is least, so the number of its processes does not matter.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::lane::Lane;

/// The weight of a foreground process. Its virtual time passes as fast as real time.
pub(crate) const MAX_WEIGHT: u8 = 8;
/// How far a package's virtual time may be behind the clock, and how far ahead of it. Without
/// these, a long rest would earn a long run, and the reverse.
const MAX_CREDIT: u64 = Duration::from_millis(20).as_nanos() as u64;
const MAX_DEBT: u64 = Duration::from_millis(500).as_nanos() as u64;

pub(crate) fn weight_of(score: u16) -> u8 {
    match score {
        0..100 => MAX_WEIGHT,
        100..500 => MAX_WEIGHT / 2,
        500..900 => MAX_WEIGHT / 4,
        _ => 1,
    }
}

/// One package's use of the CPU, in nanoseconds.
#[derive(Default)]
pub(crate) struct Share {
    cpu_time: AtomicU64,
    virtual_time: AtomicU64,
}

impl Share {
    pub fn charge(&self, time: Duration, weight: u8) {
        let nanos = time.as_nanos() as u64;
        self.cpu_time.fetch_add(nanos, Relaxed);
        (self.virtual_time).fetch_add(nanos * u64::from(MAX_WEIGHT / weight), Relaxed);
    }

    pub fn cpu_time(&self) -> Duration {
        Duration::from_nanos(self.cpu_time.load(Relaxed))
    }

    /// Brings its virtual time within reach of `clock`, and returns it.
    fn catch_up_with(&self, clock: u64) -> u64 {
        let time = self.virtual_time.load(Relaxed);
        let near = time.clamp(clock.saturating_sub(MAX_CREDIT), clock + MAX_DEBT);
        self.virtual_time
            .fetch_add(near.wrapping_sub(time), Relaxed);
        near
    }
}

pub(crate) struct Turns(Mutex<Queue>);

struct Queue {
    free: Vec<Lane>,
    /// No package is listed twice, or with an empty queue.
    waiting: Vec<(Arc<Share>, VecDeque<oneshot::Sender<Turn>>)>,
    /// The greatest virtual time at which any package has been let run.
    clock: u64,
}

/// The use of a lane. Dropping it passes that on.
pub(crate) struct Turn {
    turns: Arc<Turns>,
    lane: Option<Lane>,
}

impl Queue {
    /// The index and the virtual time of the waiting package that is next.
    fn next(&self) -> Option<(usize, u64)> {
        let times = self
            .waiting
            .iter()
            .map(|it| it.0.virtual_time.load(Relaxed));
        times.enumerate().min_by_key(|(_, time)| *time)
    }
}

impl Turns {
    pub fn new(lanes: Vec<Lane>) -> Arc<Self> {
        Arc::new(Self(Mutex::new(Queue {
            free: lanes,
            waiting: Vec::new(),
            clock: 0,
        })))
    }

    /// Whether work of this package must make way for work that waits, its own included.
    pub fn is_outranked(&self, share: &Share) -> bool {
        let mut queue = self.0.lock();
        let time = share.catch_up_with(queue.clock);
        let is_outranked = queue.next().is_some_and(|(_, next)| next <= time);
        if !is_outranked {
            queue.clock = queue.clock.max(time);
        }
        is_outranked
    }

    /// Asks for a turn. Work that may yet prove short goes before its package's other work.
    pub fn ask(
        self: &Arc<Self>,
        share: &Arc<Share>,
        may_be_short: bool,
    ) -> oneshot::Receiver<Turn> {
        let (sender, receiver) = oneshot::channel();
        let mut queue = self.0.lock();
        share.catch_up_with(queue.clock);
        match (queue.waiting.iter_mut()).find(|it| Arc::ptr_eq(&it.0, share)) {
            Some((_, own)) if may_be_short => own.push_front(sender),
            Some((_, own)) => own.push_back(sender),
            None => queue.waiting.push((share.clone(), [sender].into())),
        }
        let free = queue.free.pop();
        drop(queue);
        if let Some(lane) = free {
            self.pass_on(lane);
        }
        receiver
    }

    fn pass_on(self: &Arc<Self>, lane: Lane) {
        let mut unused = Some(lane);
        while let Some(lane) = unused {
            let mut queue = self.0.lock();
            let Some((index, time)) = queue.next() else {
                return queue.free.push(lane);
            };
            queue.clock = queue.clock.max(time);
            let waiter = queue.waiting[index].1.pop_front();
            if queue.waiting[index].1.is_empty() {
                queue.waiting.remove(index);
            }
            drop(queue);
            let turn = Turn {
                turns: self.clone(),
                lane: Some(lane),
            };
            let declined = waiter.and_then(|it| it.send(turn).err());
            unused = declined.and_then(|mut it| it.lane.take());
        }
    }
}

impl Turn {
    /// Runs `work` on the lane's thread, and then ends the turn. Gives both back if the lane has no
    /// thread.
    pub fn run_elsewhere<W: Send + 'static>(
        mut self,
        work: W,
        run: fn(W),
    ) -> Result<(), (Self, W)> {
        let Some(thread) = self.lane.as_mut().and_then(Lane::thread) else {
            return Err((self, work));
        };
        // The thread ends only when its lane has been dropped.
        let _ = thread.send(Box::new(move || {
            run(work);
            drop(self);
        }));
        Ok(())
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        if let Some(lane) = self.lane.take() {
            self.turns.pass_on(lane);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The slices that each package gets of 1,200 on one lane. Each has a count of busy processes
    /// and a score.
    fn slices(packages: &[(usize, u16)]) -> Vec<u32> {
        let turns = Turns::new(vec![Lane::InPlace]);
        let shares: Vec<Arc<Share>> = packages.iter().map(|_| Arc::default()).collect();
        let processes = packages.iter().enumerate();
        let processes = processes.flat_map(|(index, it)| std::iter::repeat_n(index, it.0));
        let mut waiting: Vec<_> = processes
            .map(|it| (it, turns.ask(&shares[it], false)))
            .collect();
        let mut slices = vec![0; packages.len()];
        while slices.iter().sum::<u32>() < 1200 {
            let mut granted = waiting.iter_mut();
            let (turn, (package, ticket)) = granted
                .find_map(|it| Some((it.1.try_recv().ok()?, it)))
                .unwrap();
            let share = &shares[*package];
            loop {
                share.charge(Duration::from_millis(5), weight_of(packages[*package].1));
                slices[*package] += 1;
                if turns.is_outranked(share) {
                    break;
                }
            }
            drop(turn);
            *ticket = turns.ask(share, false);
        }
        slices
    }

    #[test]
    fn packages_share_by_score_however_many_processes_they_have() {
        for (packages, expected) in [
            (&[(1, 100), (40, 100)][..], &[600, 600][..]),
            (&[(1, 0), (40, 500)], &[960, 240]),
            (&[(40, 900), (3, 100), (1, 500)], &[171, 686, 343]),
        ] {
            let slices = slices(packages);
            let is_near = |(got, expected): (&u32, &u32)| got.abs_diff(*expected) < 12;
            assert!(slices.iter().zip(expected).all(is_near), "{slices:?}");
        }
    }

    #[test]
    fn a_turn_that_nobody_waits_for_any_more_goes_to_the_next() {
        let (turns, share) = (Turns::new(vec![Lane::InPlace]), Arc::default());
        let first = turns.ask(&share, false);
        (0..100_000).for_each(|_| drop(turns.ask(&share, false)));
        let mut last = turns.ask(&share, false);
        assert!(last.try_recv().is_err());
        drop(first);
        assert!(last.try_recv().is_ok());
    }
}
