//! Lays out the page.

use std::fmt::Write;

use super::text::{escape, number, percent};
use super::view::View;
use super::{charts, repeat};
use crate::config::Options;
use crate::config::summary::{Solver, Summary};
use crate::error::Result;
use crate::model::Fitted;
use crate::runtime::Work;
use crate::table::{Source, abridge};

/// Dimensions in the profile table. With more, those that differ most between clusters are shown.
const PROFILE_DIMENSIONS: usize = 12;

/// `command` holds the words of the command line that come before the options.
pub fn render(
    model: &Fitted,
    source: &dyn Source,
    summary: &Summary,
    command: &[String],
    options: &Options,
    work: &Work,
) -> Result<String> {
    let view = View::draw(model, source, options.on_missing, work)?;
    let fit = &summary.fit;
    let mut page = format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <title>robsc report</title><style>{}</style></head><body><main><h1>robsc report</h1>",
        include_str!("style.css")
    );
    page += &facts(summary);
    page += &warnings(summary);
    page += &preparation(summary);
    let figure = |id: &str, title: &str, chart: String, caption: &str| {
        format!(
            "<figure id=\"{id}\"><h2>{title}</h2>{chart}<figcaption>{}</figcaption></figure>",
            escape(caption)
        )
    };
    let [across, up] = &view.axis_names;
    let caption = format!(
        "{} sampled rows. Across: {across}. Up: {up}. Crosses are outliers; those beyond the \
         frame are drawn on its edge.",
        view.clusters.len()
    );
    page += "<div class=\"charts\">";
    page += &figure("rows", "Rows", charts::scatter(&view)?, &caption);
    let caption = format!(
        "Neighbours within the radius. Rows left of the line, below {}, are outliers. A valley \
         at the line means that they stand clearly apart.",
        number(fit.min_degree)
    );
    page +=
        &figure("degrees", "Degrees", charts::degrees(&view.degrees, fit.min_degree)?, &caption);
    let (values, what) = match &fit.k_estimate {
        Some(estimate) => (
            estimate.laplacian_eigenvalues.iter().take(2 * fit.k + 8).copied().collect(),
            "Smallest eigenvalues of the Laplacian",
        ),
        None => (
            [&fit.eigenvalues[..], &fit.next_eigenvalues].concat(),
            "Largest eigenvalues of the operator",
        ),
    };
    let caption =
        format!("{what}. A step at the line, after k = {}, supports that many clusters.", fit.k);
    page += &figure("eigenvalues", "Eigenvalues", charts::eigenvalues(&values, fit.k)?, &caption);
    page += "</div>";
    page += &profiles(&view, summary, source);
    let command = escape(&repeat::command_line(command, options));
    Ok(page
        + &format!(
            "<section id=\"repeat\"><h2>Repeat this run</h2><pre>{command}</pre></section></main></body></html>\n"
        ))
}

fn facts(summary: &Summary) -> String {
    let fit = &summary.fit;
    let residual = match fit.solver {
        Solver::Lanczos { residual, .. } => residual,
        Solver::Admm { primal_residual, dual_residual, .. } => primal_residual.max(dual_residual),
    };
    let chosen = if fit.k_estimate.is_some() {
        "clusters, chosen by eigengap"
    } else {
        "clusters, as asked"
    };
    let facts = [
        (summary.rows.to_string(), format!("rows, {} unusable", summary.unusable_rows)),
        (fit.k.to_string(), chosen.to_owned()),
        (
            summary.outliers.to_string(),
            format!("outliers, {}", percent(summary.outliers, summary.rows)),
        ),
        (number(fit.radius), format!("radius; {} graph on {} vertices", fit.graph, fit.vertices)),
        (
            if fit.converged { "converged" } else { "not converged" }.to_owned(),
            format!("residual {residual:.0e}"),
        ),
    ];
    let items = facts.map(|(value, label)| format!("<li><b>{value}</b>{label}</li>"));
    format!("<ul class=\"facts\">{}</ul>", items.concat())
}

fn warnings(summary: &Summary) -> String {
    if summary.warnings.is_empty() {
        return "<section id=\"warnings\" class=\"calm\">No warnings.</section>".to_owned();
    }
    let items: Vec<String> =
        summary.warnings.iter().map(|warning| format!("<li>{}</li>", escape(warning))).collect();
    format!(
        "<section id=\"warnings\" class=\"alert\"><h2>Warnings</h2><ul>{}</ul></section>",
        items.concat()
    )
}

fn preparation(summary: &Summary) -> String {
    let features = format!("features: {}", abridge(&summary.columns));
    let lines = [&features].into_iter().chain(&summary.fit.preparation.notes);
    let items: String = lines.map(|line| format!("<li>{}</li>", escape(line))).collect();
    format!("<section id=\"preparation\"><h2>Preparation</h2><ul>{items}</ul></section>")
}

fn profiles(view: &View, summary: &Summary, source: &dyn Source) -> String {
    let (features, dimensions) = (source.features(), view.telling_dimensions(PROFILE_DIMENSIONS));
    let mut table = "<tr><th>Cluster</th><th>Rows</th><th>Share</th>".to_owned();
    for &dimension in &dimensions {
        let _ = write!(table, "<th>{}</th>", escape(&features.dimension_name(dimension)));
    }
    table += "</tr>";
    for (cluster, size) in
        (0..).zip(summary.cluster_sizes.iter().copied()).chain([(-1, summary.outliers)])
    {
        let name = if cluster < 0 { "outliers".to_owned() } else { cluster.to_string() };
        let (colour, share) = (charts::css_colour(cluster), percent(size, summary.rows));
        let _ = write!(
            table,
            "<tr><th><i style=\"background:{colour}\"></i>{name}</th><td>{size}</td><td>{share}</td>"
        );
        for &dimension in &dimensions {
            table +=
                &match view.quartiles(cluster, dimension).map(|quartiles| quartiles.map(number)) {
                    Some([low, middle, high]) => {
                        format!("<td>{middle}<small>{low} to {high}</small></td>")
                    }
                    None => "<td></td>".to_owned(),
                };
        }
        table += "</tr>";
    }
    let shown = match features.dims() - dimensions.len() {
        0 => String::new(),
        hidden => {
            format!(" The {hidden} dimensions that differ least between clusters are not shown.")
        }
    };
    format!(
        "<section id=\"clusters\"><h2>Clusters</h2><div class=\"scroll\"><table>{table}</table></div>\
         <p>Median and middle half of each feature among the sampled rows, in the input's units \
         (dates in days and times in seconds).{shown}</p></section>"
    )
}
