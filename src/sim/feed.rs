//! Several trace files as one stream of requests.

use std::ops::ControlFlow;

use anyhow::bail;

use super::Survey;
use super::catalog::{Catalog, Request, Sighting};
use crate::engine::LOOK_AHEAD;
use crate::trace::{Format, Reply, Source};

pub struct Feed {
    pub sources: Vec<Source>,
    pub catalog: Catalog,
}

impl Feed {
    /// Passes on each request until `each` breaks.
    pub fn play(self, mut each: impl FnMut(Request) -> ControlFlow<()>) -> anyhow::Result<Survey> {
        let Self { sources, mut catalog } = self;
        let (stores, mut traces): (Vec<_>, Vec<_>) =
            sources.into_iter().partition(|source| source.format == Format::SquidStore);
        // A shell lists rotated logs newest first.
        if traces.iter().all(|trace| trace.start_ms.is_some()) {
            traces.sort_by_key(|trace| trace.start_ms);
        }
        let mut survey = Survey::default();
        survey.from_log = traces.iter().any(|trace| trace.format.is_log());
        for store in stores {
            let summary = store.read(&mut |record| {
                catalog.learn(record);
                ControlFlow::Continue(())
            })?;
            survey.sentences.extend(summary.sentences());
        }
        let mut pass_on = |waiting: &mut Vec<Sighting>, catalog: &mut Catalog, survey: &mut Survey| {
            catalog.warm(waiting);
            waiting.drain(..).try_for_each(|sighting| {
                let request = catalog.request(&sighting);
                survey.see_request(&request);
                each(request)
            })
        };
        let (mut waiting, mut flow) = (Vec::new(), ControlFlow::Continue(()));
        for trace in traces {
            let summary = trace.read(&mut |record| {
                if record.reply == Reply::Tunnel {
                    survey.see_tunnel(record);
                } else {
                    survey.see_record(record);
                    waiting.push(catalog.sight(record));
                }
                if waiting.len() == LOOK_AHEAD {
                    flow = pass_on(&mut waiting, &mut catalog, &mut survey);
                }
                flow
            })?;
            survey.sentences.extend(summary.sentences());
            if flow.is_break() || pass_on(&mut waiting, &mut catalog, &mut survey).is_break() {
                break;
            }
        }
        if survey.requests > 0 {
            survey.sentences.extend(catalog.sentences());
        }
        survey.add_own_sentences();
        if survey.requests == 0 {
            bail!("there are no requests in the trace\n{}", survey.sentences.join("\n"));
        }
        Ok(survey)
    }
}
