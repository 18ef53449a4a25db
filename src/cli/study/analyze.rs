//! `reprise analyze`

use super::input::Input;
use crate::sim::Analysis;

#[derive(clap::Args)]
pub struct Arguments {
    #[command(flatten)]
    input: Input,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

impl Arguments {
    pub fn run(self) -> anyhow::Result<()> {
        let (feed, bar) = self.input.open()?;
        let (analysis, sentences) = Analysis::of(feed)?;
        bar.finish_and_clear();
        super::show(&sentences, self.json.then_some(&analysis), &analysis.to_string())
    }
}
