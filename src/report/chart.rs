//! Line charts as SVG, and bars for what has no order between its values.

use plotters::prelude::*;
use serde::Serialize;

use crate::error::{Error, Result};

/// Colours that stay distinct to colour-blind readers.
const COLOURS: [RGBColor; 6] = [
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(230, 159, 0),
    RGBColor(86, 180, 233),
];
const GREY: RGBColor = RGBColor(90, 90, 90);

pub struct Chart {
    pub title: String,
    pub axes: [&'static str; 2],
    pub series: Vec<Series>,
}

pub struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    /// Drawn dashed, on from the last point.
    forecast: Vec<(f64, f64)>,
    /// Drawn in grey: what was observed, or a diagonal.
    is_yardstick: bool,
}

impl Series {
    pub fn new(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.to_owned(), points: points.into_iter().collect(), forecast: vec![], is_yardstick: false }
    }

    pub fn continued(self, forecast: Vec<(f64, f64)>) -> Self {
        Self { forecast, ..self }
    }

    pub fn yardstick(name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { is_yardstick: true, ..Self::new(name, points) }
    }
}

/// The SVG holds only our own words and numbers. Users' names stay outside it, where the template escapes them.
#[derive(Serialize)]
pub struct Drawn {
    title: String,
    svg: String,
    /// (name, CSS colour).
    legend: Vec<(String, String)>,
}

impl Chart {
    pub(super) fn draw(self) -> Result<Drawn> {
        let points = || self.series.iter().flat_map(|series| series.points.iter().chain(&series.forecast));
        let span = |values: Vec<f64>| {
            let (low, high) =
                values.iter().fold((f64::MAX, f64::MIN), |(low, high), value| (low.min(*value), high.max(*value)));
            if low < high { low..high + 0.03 * (high - low) } else { high.max(0.0) - 1.0..high.max(0.0) + 1.0 }
        };
        let x = span(points().map(|point| point.0).collect());
        let y = span(points().map(|point| point.1).chain([0.0]).collect());
        let mut svg = String::new();
        let mut legend = Vec::new();
        let mut colours = COLOURS.iter().cycle();
        let mut paint = || -> Result<(), DrawingAreaErrorKind<std::io::Error>> {
            let area = SVGBackend::with_string(&mut svg, (460, 300)).into_drawing_area();
            let mut chart = ChartBuilder::on(&area)
                .margin(12)
                .x_label_area_size(40)
                .y_label_area_size(66)
                .build_cartesian_2d(x.clone(), y.clone())?;
            let label = |value: &f64| {
                format!("{value:.3e}").parse::<f64>().map_or(String::new(), |rounded| (rounded + 0.0).to_string())
            };
            let font = ("sans-serif", 15);
            let mut mesh = chart.configure_mesh();
            mesh.x_desc(self.axes[0])
                .y_desc(self.axes[1])
                .x_labels(7)
                .y_labels(7)
                .x_label_formatter(&label)
                .y_label_formatter(&label);
            mesh.label_style(font)
                .axis_desc_style(font)
                .max_light_lines(0)
                .bold_line_style(RGBColor(230, 230, 230))
                .draw()?;
            for series in &self.series {
                let colour = if series.is_yardstick { GREY } else { *colours.next().unwrap_or(&GREY) };
                let dot = if (3..=24).contains(&series.points.len()) || series.points.len() == 1 { 3 } else { 0 };
                chart.draw_series(LineSeries::new(series.points.iter().copied(), colour.stroke_width(2)))?;
                let ahead = series.points.last().into_iter().chain(&series.forecast).copied();
                chart.draw_series(DashedLineSeries::new(ahead, 4, 4, colour.stroke_width(2)))?;
                chart.draw_series(
                    series.points.iter().filter(|_| dot > 0).map(|point| Circle::new(*point, dot, colour.filled())),
                )?;
                legend.extend((!series.name.is_empty()).then(|| (series.name.clone(), css(colour))));
            }
            area.present()
        };
        paint().map_err(Error::internal)?;
        Ok(Drawn { title: self.title, svg, legend })
    }
}

fn css(RGBColor(red, green, blue): RGBColor) -> String {
    format!("rgb({red},{green},{blue})")
}

/// Two bars for each category, the first of them grey. They are HTML, so that a user's labels are escaped and can wrap.
#[derive(Serialize)]
pub struct Bars {
    title: String,
    /// (name, CSS colour).
    legend: [(String, String); 2],
    rows: Vec<BarRow>,
}

#[derive(Serialize)]
struct BarRow {
    label: String,
    /// Each bar's length, in percent of the longest, and its value as it is shown.
    bars: [(f64, String); 2],
}

impl Bars {
    pub fn new(title: String, names: [&str; 2], rows: Vec<(String, [f64; 2])>, shown: fn(f64) -> String) -> Self {
        let longest = rows.iter().flat_map(|(_, values)| *values).fold(f64::MIN_POSITIVE, f64::max);
        let bar = |value: f64| ((100.0 * value.max(0.0) / longest).round(), shown(value));
        let rows = rows.into_iter().map(|(label, values)| BarRow { label, bars: values.map(bar) }).collect();
        Self { title, legend: [(names[0].into(), css(GREY)), (names[1].into(), css(COLOURS[0]))], rows }
    }
}
