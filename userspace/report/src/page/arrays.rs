//! The page's heat map of each md array.

use anyhow::Result;
use forerun_recording::DeviceId;
use forerun_text::format_size;

use super::{
    chart::{self, Axis},
    html::{Html, html, join},
};
use crate::{
    Report,
    analysis::array::{ArrayUse, OFFSET_CELLS, TIME_CELLS},
    raster::{Colour, Raster},
    wording::{counted, format_percent},
};

/// Light to dark, so that the order survives grey print and colour blindness.
const HEAT: [Colour; 6] = [
    [0xfd, 0xe9, 0xb8],
    [0xfb, 0xc2, 0x6b],
    [0xf0, 0x8a, 0x3c],
    [0xd1, 0x49, 0x2b],
    [0x8f, 0x1d, 0x3a],
    [0x3d, 0x0f, 0x35],
];

pub fn section(report: &Report) -> Result<Html> {
    let maps = report.arrays.iter().map(|(&id, array)| heat_map(report, id, array));
    Ok(join(maps.collect::<Result<Vec<_>>>()?))
}

fn heat_map(report: &Report, id: DeviceId, array: &ArrayUse) -> Result<Html> {
    let hottest_cell = array.heat.iter().flatten().copied().max().unwrap_or(0);
    let base = (2u64..).find(|base| base.saturating_pow(HEAT.len() as u32) > hottest_cell).unwrap_or(2);
    let mut raster = Raster::new(TIME_CELLS, OFFSET_CELLS);
    for (row, cells) in array.heat.iter().enumerate() {
        for (column, requests) in cells.iter().enumerate() {
            let ink = requests.checked_ilog(base).map_or(0, |power| power as u8 + 1);
            raster.paint(column..column + 1, row..row + 1, ink);
        }
    }
    let device = report.source.header().device(id);
    let geometry = device.and_then(|device| device.array.as_ref()).map(|array| {
        let strips = (array.strip_bytes > 0).then(|| format!(", {} strips", format_size(array.strip_bytes)));
        html!(
            "<span class=badge>{}, {}{}</span>",
            array.level,
            counted(array.disks.into(), "disk"),
            strips.unwrap_or_default()
        )
    });
    let (hot_bytes, hot_share) = array.hottest();
    let scale = (0..).zip(HEAT).map(|(power, colour)| (format!("{}+", base.pow(power)), colour));
    Ok(html!(
        "<figure class=card><figcaption><span class=name>{}</span> {}</figcaption>\
         <p class=note>{} ({}) · {} ({}) · {} of the requests fell in the busiest {}. Requests in each cell:</p>{}{}</figure>",
        device.map_or_else(|| id.to_string(), |device| device.name.clone()),
        geometry.unwrap_or_default(),
        counted(array.reads, "read"),
        format_size(array.read_bytes),
        counted(array.writes, "write"),
        format_size(array.written_bytes),
        format_percent(hot_share),
        format_size(hot_bytes),
        chart::legend(scale),
        chart::frame(
            "heat",
            &Axis::time(&(0..report.source.duration_ns)),
            &Axis::bytes(&(0..array.row_bytes * OFFSET_CELLS as u64), ""),
            &html!("<img alt='Requests by offset and time' src='{}'>", raster.to_url(&HEAT)?),
        ),
    ))
}
