//! The report as one HTML page that needs no other file.

use std::fmt::Write;

use plotters::style::RGBColor;

use super::plots::{self, COLOURS, MEASURES};
use super::recommendation::{can_run, score};
use super::{Conditions, HEADINGS, Recommendation, cells, mark, method, sizes};
use crate::engine::{Admission, PolicyName};
use crate::sim::{Metrics, Results};
use crate::text::escape_html;
use crate::units::format_size;

const KEY: &str = "“Of max” is relative to an infinite cache, and “saved” is the bytes of the hits. CE is the mean number of references that an evicted \
    object had during its stay, and BCE is the same weighted by bytes. Objects never expire in a simulation, so a \
    live cache revalidates some of these hits.";

pub fn page(run: &Results, conditions: &Conditions) -> anyhow::Result<String> {
    let (results, sentences) = (&run.metrics, &run.survey.sentences);
    let mut html = format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>Reprise simulation</title>\n<style>\n{}</style>\n<h1>Reprise simulation</h1>\n",
        include_str!("page.css")
    );
    let recommendation = Recommendation::of(run);
    let choice = recommendation.as_ref().ok().map(|recommendation| recommendation.choice);
    if let Some(focus) = choice.or(results.iter().find(|row| can_run(row))).or(results.first()) {
        advice(&mut html, &recommendation, &conditions.to_toml(&focus.settings), results.len())?;
        comparison(&mut html, results, focus)?;
        histograms(&mut html, focus)?;
    }
    table(&mut html, results, choice)?;
    writeln!(html, "<h2>Input</h2>\n<p class=\"input\">{}</p>\n</html>", escape_html(&sentences.join("\n")))?;
    Ok(html)
}

fn advice(
    html: &mut String,
    recommendation: &Result<Recommendation, Vec<String>>,
    settings: &str,
    combinations: usize,
) -> std::fmt::Result {
    let (headline, reasons, caption) = match recommendation {
        Ok(advice) => (format!("Recommendation: {}", advice.headline()), advice.reasons(), "Its settings"),
        Err(objections) => {
            ("No recommendation".into(), objections.clone(), "The first combination's settings")
        }
    };
    writeln!(html, "<section class=\"advice\">\n<h2>{}</h2>", escape_html(&headline))?;
    writeln!(html, "<p>{}</p>", escape_html(&reasons.join(" ")))?;
    // Quotes are left as they are, so that the page's source can be copied from too.
    writeln!(html, "<p>{caption}:</p>\n<pre>{}</pre>", html_escape::encode_text(settings))?;
    if combinations == 1 {
        html.push_str("<p>Only one combination was simulated. Give lists to --policy, --admission and --disk to compare.</p>\n");
    }
    writeln!(html, "</section>")
}

fn comparison(html: &mut String, results: &[Metrics], focus: &Metrics) -> anyhow::Result<()> {
    let is_baseline = |row: &Metrics| (row.admission, row.policy) == (Admission::Always, PolicyName::LRU);
    // More lines than colours could not be told apart, so these and the best are drawn.
    let mut rivals: Vec<_> =
        results.iter().filter(|row| (row.memory, row.disk) == (focus.memory, focus.disk)).collect();
    let rank = |row: &Metrics| (!std::ptr::eq(row, focus), !row.is_default, !is_baseline(row));
    rivals.sort_by(|a, b| rank(a).cmp(&rank(b)).then(score(b).total_cmp(&score(a))));
    let left_out = rivals.split_off(rivals.len().min(COLOURS.len()));
    let label = |row: &Metrics| method(row) + mark(row);

    let by_disk = results.iter().any(|row| row.disk != focus.disk);
    let varied = |row: &Metrics| if by_disk { row.disk } else { row.memory };
    let (what, fixed) = if by_disk {
        ("disk", format!("{} of RAM", format_size(focus.memory)))
    } else {
        ("RAM", format!("{} of disk", format_size(focus.disk)))
    };
    let line = |rival: &&Metrics| {
        let rows = results
            .iter()
            .filter(|row| method(row) == method(rival) && (!by_disk || row.memory == focus.memory));
        let mut rows: Vec<_> = rows.collect();
        rows.sort_by_key(|row| varied(row));
        rows
    };
    let series: Vec<_> = rivals.iter().map(line).collect();
    let steps: Vec<_> = series[0].iter().map(|row| format_size(varied(row))).collect();

    if steps.len() > 1 {
        writeln!(html, "<h2>By size of {what}, with {fixed}</h2>\n<p class=\"legend\">")?;
        for (rival, RGBColor(red, green, blue)) in rivals.iter().zip(COLOURS) {
            writeln!(
                html,
                "<span><i style=\"background: rgb({red} {green} {blue})\"></i>{}</span>",
                label(rival)
            )?;
        }
        html.push_str("</p>\n");
    } else {
        writeln!(html, "<h2>With {}</h2>", sizes(focus))?;
    }
    html.push_str("<div class=\"plots\">\n");
    for measure in MEASURES {
        let bar = |(row, colour): (&&Metrics, _)| (label(row), (measure.value)(row), colour);
        let svg = match steps.len() {
            1 => plots::bars(&rivals.iter().zip(COLOURS).map(bar).collect::<Vec<_>>(), measure.label)?,
            _ => plots::lines(measure, &steps, &series)?,
        };
        figure(html, measure.name, &svg)?;
    }
    writeln!(html, "</div>")?;
    let drawn: usize = series.iter().map(Vec::len).sum();
    if drawn < results.len() {
        let mut missing: Vec<_> = left_out.iter().map(|row| method(row)).collect();
        let other_memory = by_disk && results.iter().any(|row| row.memory != focus.memory);
        missing.extend(other_memory.then(|| "other sizes of RAM".into()));
        let (all, missing) = (results.len(), missing.join(", "));
        writeln!(
            html,
            "<p class=\"note\">The plots show {drawn} of {all} results, and leave out {missing}.</p>"
        )?;
    }
    Ok(())
}

fn histograms(html: &mut String, focus: &Metrics) -> anyhow::Result<()> {
    writeln!(
        html,
        "<h2>References during an object's stay, under {}</h2>\n<div class=\"plots\">",
        method(focus)
    )?;
    for (name, references) in [
        ("Objects held at the end", &focus.resident_references),
        ("Objects evicted", &focus.evicted_references),
    ] {
        let any = references.objects.iter().any(|&count| count > 0);
        figure(html, name, &if any { plots::histogram(&references.objects)? } else { "None.".into() })?;
    }
    Ok(writeln!(html, "</div>")?)
}

fn figure(html: &mut String, caption: &str, content: &str) -> std::fmt::Result {
    writeln!(html, "<figure><figcaption>{caption}</figcaption>\n{content}</figure>")
}

fn table(html: &mut String, results: &[Metrics], choice: Option<&Metrics>) -> std::fmt::Result {
    writeln!(html, "<h2>All results</h2>\n<div class=\"scroll\"><table>\n<tr><th>{}", HEADINGS.join("<th>"))?;
    for row in results {
        let class =
            if choice.is_some_and(|choice| std::ptr::eq(choice, row)) { " class=\"chosen\"" } else { "" };
        writeln!(html, "<tr{class}><td>{}", cells(row).join("<td>"))?;
    }
    writeln!(html, "</table></div>\n<p class=\"note\">{KEY}</p>")
}
