//! The page's sortable tables.

use super::html::{Html, html, join};
use crate::{
    Report,
    analysis::Counts,
    listing::{Figure, Group},
    wording::counted,
};

const MOST_GROUPS: usize = 200;

/// A table of `rows`, whose cells are the `leading` columns and then [`figure_cells`].
pub fn table(id: &str, leading: &Html, figures: &[&Figure], rows: &Html) -> Html {
    let heads = figures
        .iter()
        .map(|figure| html!("<th title='{}'><button>{}</button>", figure.meaning, figure.title));
    html!(
        "<div class=scroll><table id={} class=sortable><thead><tr>{}{}<tbody>{}</table></div>",
        id,
        *leading,
        join(heads),
        *rows,
    )
}

pub fn figure_cells(report: &Report, figures: &[&Figure], counts: &Counts) -> Html {
    join(figures.iter().map(|figure| match figure.value(report, counts) {
        Some(0) => html!("<td data-n=0 class=zero>0"),
        value => html!("<td data-n={}>{}", value.unwrap_or(0), figure.text(report, counts)),
    }))
}

/// `titles` heads the column of names and the column that counts members.
pub fn groups(report: &Report, id: &str, titles: [&str; 2], figures: &[&Figure], groups: &[Group]) -> Html {
    let rows = join(groups.iter().take(MOST_GROUPS).map(|group| {
        let cells = figure_cells(report, figures, &group.counts);
        html!("<tr><td class=name>{}<td data-n={}>{}{}\n", group.name, group.members, group.members, cells)
    }));
    let leading = html!("<th class=text><button>{}</button><th><button>{}</button>", titles[0], titles[1]);
    let rest = groups.len().checked_sub(MOST_GROUPS).filter(|&rest| rest > 0);
    let note = rest.map(|rest| html!("<p class=note>{} left out.</p>", counted(rest as u64, "smaller row")));
    join([table(id, &leading, figures, &rows)].into_iter().chain(note))
}
