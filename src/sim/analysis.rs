//! A trace's character, as in table 1 of the paper on delayed admission.

use std::fmt;
use std::ops::ControlFlow;

use serde::Serialize;

use super::report::{align, percent};
use super::survey::TunnelHost;
use super::{Feed, ratio};
use crate::units::format_size;

/// The field names are those of `--json`.
#[derive(Debug, Default, Serialize)]
pub struct Analysis {
    requests: u64,
    bytes: u64,
    cacheable_requests: u64,
    cacheable_bytes: u64,
    objects: u64,
    object_bytes: u64,
    /// Objects asked for more than once.
    shared_objects: u64,
    shared_object_bytes: u64,
    /// Objects asked for more than twice.
    reshared_objects: u64,
    reshared_object_bytes: u64,
    /// Of an infinite cache.
    hit_ratio: f64,
    byte_hit_ratio: f64,
    /// Of an infinite cache that stores an object only at its second request.
    first_not_saved_hit_ratio: f64,
    first_not_saved_byte_hit_ratio: f64,
    duration_secs: f64,
    /// `None` if the trace does not say.
    logged_hit_ratio: Option<f64>,
    tunnel_bytes: u64,
    tunnel_hosts: Vec<TunnelHost>,
}

#[derive(Clone, Copy, Default)]
struct Count {
    number: u64,
    bytes: u64,
}

impl Count {
    fn add(&mut self, bytes: u64) {
        self.number += 1;
        self.bytes = self.bytes.saturating_add(bytes);
    }
}

impl Analysis {
    /// Also returns the sentences of [`Feed::play`].
    pub fn of(feed: Feed) -> anyhow::Result<(Self, Vec<String>)> {
        let mut all = Count::default();
        // The objects that got, and the requests that were at least, a first, second and third request.
        let (mut objects, mut requests) = ([Count::default(); 3], [Count::default(); 3]);
        let (mut first, mut last) = (u64::MAX, 0);
        let survey = feed.play(|request| {
            all.add(request.bytes);
            (first, last) = (first.min(request.time_ms), last.max(request.time_ms));
            if request.pass.is_none() {
                let reference = request.reference as usize;
                requests.iter_mut().take(reference).for_each(|count| count.add(request.bytes));
                objects.iter_mut().skip(reference - 1).take(1).for_each(|count| count.add(request.size));
            }
            ControlFlow::Continue(())
        })?;
        let analysis = Self {
            requests: all.number,
            bytes: all.bytes,
            cacheable_requests: requests[0].number,
            cacheable_bytes: requests[0].bytes,
            objects: objects[0].number,
            object_bytes: objects[0].bytes,
            shared_objects: objects[1].number,
            shared_object_bytes: objects[1].bytes,
            reshared_objects: objects[2].number,
            reshared_object_bytes: objects[2].bytes,
            hit_ratio: ratio(requests[1].number as f64, all.number as f64),
            byte_hit_ratio: ratio(requests[1].bytes as f64, all.bytes as f64),
            first_not_saved_hit_ratio: ratio(requests[2].number as f64, all.number as f64),
            first_not_saved_byte_hit_ratio: ratio(requests[2].bytes as f64, all.bytes as f64),
            duration_secs: (last - first) as f64 / 1e3,
            logged_hit_ratio: survey.logged_hit_ratio(),
            tunnel_bytes: survey.tunnel_bytes,
            tunnel_hosts: survey.tunnel_hosts(),
        };
        Ok((analysis, survey.sentences))
    }
}

impl fmt::Display for Analysis {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count =
            |name: &str, number: u64, bytes| vec![name.into(), number.to_string(), format_size(bytes)];
        let share = |name: &str, hits, bytes| vec![name.into(), percent(hits), percent(bytes)];
        let mut rows = vec![
            ["", "by count", "by bytes"].map(String::from).into(),
            count("Requests", self.requests, self.bytes),
            count("Cacheable requests", self.cacheable_requests, self.cacheable_bytes),
            count("Distinct cacheable objects", self.objects, self.object_bytes),
            count("  asked for more than once", self.shared_objects, self.shared_object_bytes),
            count("  asked for more than twice", self.reshared_objects, self.reshared_object_bytes),
            share("Hit ratio of an infinite cache", self.hit_ratio, self.byte_hit_ratio),
            share("  first not saved", self.first_not_saved_hit_ratio, self.first_not_saved_byte_hit_ratio),
        ];
        let logged = |hits| vec!["Hit ratio of the logging proxy".into(), percent(hits), "-".into()];
        rows.extend(self.logged_hit_ratio.map(logged));
        f.write_str(&align(&rows, 1))
    }
}
