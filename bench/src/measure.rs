//! Times cases in turn, so that a busy moment costs them all alike.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use futures::future::BoxFuture;

const SAMPLE: Duration = Duration::from_millis(15);
const ROUNDS: usize = 31;

/// Seconds for each operation, or another figure, by the name of the case.
pub type Figures = BTreeMap<String, f64>;

pub struct Case {
    pub name: String,
    /// Does the work so many times, and gives the time that counts.
    run: Box<dyn Fn(u32) -> BoxFuture<'static, Result<Duration>> + Send + Sync>,
}

impl Case {
    /// For work that keeps its own time, to leave its setting up out.
    pub fn timing_itself<S, F>(
        name: impl Into<String>,
        state: &Arc<S>,
        run: impl Fn(Arc<S>, u32) -> F + Send + Sync + 'static,
    ) -> Self
    where
        S: Send + Sync + 'static,
        F: Future<Output = Result<Duration>> + Send + 'static,
    {
        let state = state.clone();
        Self {
            name: name.into(),
            run: Box::new(move |times| Box::pin(run(state.clone(), times))),
        }
    }

    pub fn new<S, F>(
        name: impl Into<String>,
        state: &Arc<S>,
        run: impl Fn(Arc<S>, u32) -> F + Send + Sync + 'static,
    ) -> Self
    where
        S: Send + Sync + 'static,
        F: Future<Output = Result<()>> + Send + 'static,
    {
        Self::timing_itself(name, state, move |state, times| {
            let (started, work) = (Instant::now(), run(state, times));
            async move { work.await.map(|()| started.elapsed()) }
        })
    }

    async fn sample(&self, times: u32) -> Result<f64> {
        let time = (self.run)(times)
            .await
            .with_context(|| format!("in the case `{}`", self.name))?;
        Ok(time.as_secs_f64() / f64::from(times))
    }

    /// Also warms the case up.
    async fn times_for_a_sample(&self) -> Result<u32> {
        let mut times = 1;
        self.sample(times).await?;
        loop {
            let each = self.sample(times).await?;
            if each * f64::from(times) > SAMPLE.as_secs_f64() / 4.0 {
                return Ok((SAMPLE.as_secs_f64() / each).ceil() as u32);
            }
            times *= 2;
        }
    }
}

/// The best sample of each case: other programs can only ever slow one down.
pub async fn measure(cases: &[Case]) -> Result<Figures> {
    let mut plans = Vec::new();
    for case in cases {
        plans.push((case, case.times_for_a_sample().await?, f64::INFINITY));
    }
    for _ in 0..ROUNDS {
        for (case, times, best) in &mut plans {
            *best = best.min(case.sample(*times).await?);
        }
    }
    Ok(plans
        .into_iter()
        .map(|(case, _, best)| (case.name.clone(), best))
        .collect())
}
