//! The implicit scheme of `free-surface`, with viscous, plastic and elastic liquids.

use crate::support::{Solved, assert_near, example, order, run};

fn channel(settings: &[&str]) -> Solved {
    run(&example("free-surface/bingham-channel"), &[&["expect=[]"], settings].concat()).converged()
}

#[test]
fn a_plug_slides_at_its_exact_speed() {
    assert_near(channel(&["fluid.flow_index=0.5", "time.end=10"]).get("plug_speed"), 0.140625, 0.015);
    let by_factors = channel(&["solver.method=direct"]);
    let exact = |y: f64| 0.5 * (0.75f64.powi(2) - (y.abs() - 0.25).max(0.0).powi(2));
    assert!(by_factors.table("across.csv").1.iter().all(|row| (row[2] - exact(row[1])).abs() < 1e-3));
}

#[test]
fn viscous_flow_is_of_second_order_where_levels_meet() {
    // The cells are four times wider in the middle than at the walls.
    let [coarse, fine] = [32, 64].map(|cells| {
        let solved = channel(&[
            &format!("grid={{size=[1, 1], cells=[{cells}, {cells}], coarsest='4/{cells}'}}"),
            "liquid=[{type='level_set', formula=-1}]",
            "fluid={viscosity=1}",
            "fluid.force=['1e-3*2*pi^2*sin(2*pi*y)*(1 - 2*cos(2*pi*x))', '-1e-3*2*pi^2*sin(2*pi*x)*(1 - 2*cos(2*pi*y))']",
            "exact.velocity=['1e-3*sin(pi*x)^2*sin(2*pi*y)', '-1e-3*sin(2*pi*x)*sin(pi*y)^2']",
            "boundary={}",
            "probe=[]",
            "time={end=1, step=0.1}",
        ]);
        assert!(solved.get("cells") < 0.6 * f64::from(cells * cells));
        solved.get("velocity_error_l2")
    });
    assert!(fine < 0.02 && order(coarse, fine, 2.0) > 1.7, "{coarse} {fine}");
}

#[test]
fn a_moving_wall_shears_the_liquid() {
    for scheme in ["scheme.method=projection", "scheme.method=implicit"] {
        let solved = channel(&[
            scheme,
            "grid={size=[0.5, 2], origin=[0, -1], cells=[4, 16]}",
            "liquid=[{type='level_set', formula=-1}]",
            "fluid={viscosity=1}",
            "boundary.y_max.velocity=[1, 0]",
            "exact.velocity=['(y + 1)/2', 0]",
        ]);
        assert!(solved.get("velocity_error_max") < 1e-5, "{scheme}");
    }
}

#[test]
fn a_film_of_gel_flows_only_if_it_is_deeper_than_its_plug() {
    let surface_speed = |depth: f64| {
        let solved = channel(&[
            "grid={size=[0.0125, 0.125], finest=0.003125, coarsest=0.003125}",
            &format!("liquid=[{{type='level_set', formula='y - {depth}'}}]"),
            "fluid={model='herschel-bulkley', density=936.8, consistency=75.84, flow_index=0.579, yield_stress=109, regularisation=1e-4}",
            "gravity=['9.81*sin(pi/15)', '-9.81*cos(pi/15)']",
            "probe=[]",
            "time.end=2.5",
        ]);
        solved.get("max_speed")
    };
    let (drive, index) = (936.8 * 9.81 * (std::f64::consts::PI / 15.0).sin(), 0.579_f64);
    let exact = |depth: f64| {
        index / (index + 1.0) * (drive / 75.84).powf(1.0 / index) * (depth - 109.0 / drive).powf(1.0 + 1.0 / index)
    };
    assert_near(exact(0.1), 0.018052, 1e-3);
    // The second surface lies inside a row of cells.
    [0.1, 0.1013].into_iter().for_each(|depth| assert_near(surface_speed(depth), exact(depth), 0.03));
    assert!(surface_speed(0.05) < 1e-4);
}

#[test]
fn shear_stretches_a_polymer_along_every_axis() {
    let names = ["x", "y", "z"];
    for (along, across) in [(0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)] {
        let velocity = [0, 1, 2].map(|axis| if axis == along { names[across] } else { "0" });
        let text = format!(
            "kind = 'free-surface'
            grid = {{ size = [2, 2, 2], origin = [-1, -1, -1], cells = [8, 8, 8], coarsest = 0.25 }}
            liquid = [{{ type = 'level_set', formula = -1 }}]
            fluid = {{ model = 'oldroyd-b', viscosity = 1, relaxation_time = 1, solvent_fraction = 0.5 }}
            prescribed.velocity = {velocity:?}
            time = {{ end = 1, step = 0.01 }}
            probe = [{{ name = 'at', at = [0, 0, 0] }}]"
        );
        let solved = run(&text, &[]).converged();
        let component = |a: usize, b: usize| solved.get(&format!("at.a_{}{}", names[a.min(b)], names[a.max(b)]));
        assert_near(component(along, across), 0.63212, 1e-3);
        assert_near(component(along, along), 1.52848, 1e-3);
        assert_near(component(across, across), 1.0, 1e-3);
    }
}

/// Waters and King (1970).
#[test]
fn a_polymer_overshoots_as_it_starts_to_flow() {
    let solved = channel(&[
        "fluid={model='oldroyd-b', viscosity=1, relaxation_time=1, solvent_fraction='1/9', force=[3, 0]}",
        "time={end=10, step=0.01}",
        "gauge=[{name='centre', of='max_speed', times=[0.5, 1, 2, 3, 5, 10]}]",
    ]);
    for (time, speed) in [("0.5", 1.4896), ("1", 2.4662), ("2", 2.0580), ("3", 1.3214), ("5", 1.5237), ("10", 1.5039)] {
        assert_near(solved.get(&format!("centre_at_{time}")), speed, 0.01);
    }
    let (header, rows) = solved.table("across.csv");
    assert_eq!(header, "x,y,u,v,p,distance,a_xx,a_yy,a_xy");
    for row in rows {
        let (y, errors) = (row[1], |exact: [f64; 3]| {
            [(row[2] - exact[0]) / 1.5, (row[6] - exact[1]) / 19.0, (row[8] - exact[2]) / 3.0]
        });
        assert!(
            errors([1.5 * (1.0 - y * y), 1.0 + 18.0 * y * y, -3.0 * y]).iter().all(|error| error.abs() < 0.02),
            "{row:?}"
        );
    }
}

#[test]
fn a_polymer_stress_that_the_cells_do_not_resolve_gives_a_warning() {
    let warnings = |relaxation: &str| {
        let fluid = format!(
            "fluid={{model='oldroyd-b', viscosity=1, relaxation_time={relaxation}, solvent_fraction=0.5, force=[3, 0]}}"
        );
        channel(&[
            &fluid,
            "grid={size=[0.25, 2], cells=[2, 16], origin=[0, -1], coarsest=0.125}",
            "liquid=[{type='level_set', formula=-1}]",
            "time.end=8",
        ])
        .outcome
        .warnings
    };
    assert!(warnings("0.1").is_empty() && warnings("4")[0].contains("not resolved"));
}

#[test]
fn viscosity_does_not_brake_a_spinning_disc() {
    let text = "kind = 'free-surface'
        grid = { size = ['10/3', '10/3'], origin = ['-5/3', '-5/3'], cells = [64, 64] }
        liquid = [{ type = 'cylinder', centre = [0, 0], radius = 1 }]
        fluid = { viscosity = 1, surface_tension = 10 }
        initial.velocity = ['-y', 'x']
        exact.velocity = ['-y', 'x']
        time.end = 0.5";
    let solved = run(text, &[]).converged();
    assert_near(solved.get("angular_momentum"), std::f64::consts::FRAC_PI_2, 0.01);
    assert!(solved.get("velocity_error_l2") < 0.01 && solved.log().contains("auto chose the implicit scheme"));
}

#[test]
fn iterations_grow_little_with_the_cells_or_the_viscosity() {
    let per_step = |cells: &str, viscosity: &str| {
        let settings = ["expect=[]", "gauge=[]", "grid.size=[2, 1.25]", cells, viscosity, "time={end=0.1, step=0.02}"];
        run(&example("free-surface/viscous-dam-break"), &settings).converged().get("iterations") / 5.0
    };
    for viscosity in ["fluid.viscosity=0.01", "fluid.viscosity=100"] {
        let [coarse, fine] = ["grid.finest='1/32'", "grid.finest='1/256'"].map(|cells| per_step(cells, viscosity));
        assert!(fine < 50.0 && fine < 2.0 * coarse, "{viscosity}: {coarse} {fine}");
    }
}
