//! Which keywords a section may hold. `docs/decks.md` lists them.

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Section {
    Runspec,
    Grid,
    Edit,
    Props,
    Regions,
    Solution,
    Summary,
    Schedule,
}

/// The data that follow a keyword.
#[derive(Clone, Copy)]
pub(super) enum Shape {
    Nothing,
    Record,
    /// Records up to an empty one.
    List,
    /// One number for each cell.
    Array,
}

pub(super) const EDITS: &str = "BOX ENDBOX EQUALS COPY MULTIPLY ADD MINVALUE MAXVALUE";

/// Each section's name, its arrays and its other keywords.
pub(super) const SECTIONS: [(Section, &str, &str, &str); 8] = [
    (Section::Runspec, "RUNSPEC", "", "TITLE DIMENS OIL WATER GAS DISGAS FIELD METRIC START TABDIMS EQLDIMS NONNC"),
    (
        Section::Grid,
        "GRID",
        "DX DY DZ TOPS ACTNUM PORO NTG PERMX PERMY PERMZ MULTPV MULTX MULTY MULTZ MULTX- MULTY- MULTZ-",
        "DXV DYV DZV SPECGRID COORD ZCORN GRIDUNIT NEWTRAN MINPV PINCH FAULTS MULTFLT",
    ),
    (Section::Edit, "EDIT", "", ""),
    (Section::Props, "PROPS", "", "SWOF SGOF SWFN SGFN SOF2 SOF3 PVTO PVDO PVCDO PVDG PVTW DENSITY GRAVITY ROCK"),
    (Section::Regions, "REGIONS", "SATNUM PVTNUM EQLNUM FIPNUM", ""),
    (Section::Solution, "SOLUTION", "PRESSURE SWAT SGAS RS", "EQUIL RSVD PBVD"),
    (Section::Summary, "SUMMARY", "", ""),
    (
        Section::Schedule,
        "SCHEDULE",
        "",
        "WELSPECS COMPDAT COMPORD WCONPROD WCONINJE WELOPEN WELTARG WPIMULT WEFAC DRSDT TUNING TSTEP DATES",
    ),
];

/// Keywords that only ask for reports. They get one warning.
const REPORTS: [(Shape, &str); 4] = [
    (
        Shape::Nothing,
        "INIT UNIFOUT UNIFIN FMTOUT FMTIN MULTOUT MONITOR NOMONITO NOGGF NOINSPEC NORSSPEC NOWARN WARN FILLEPS",
    ),
    (
        Shape::Record,
        "RPTRUNSP RPTGRID RPTPROPS RPTREGS RPTSOL RPTSCHED RPTRST GRIDFILE MESSAGES MAPAXES MAPUNITS SAVE DEBUG",
    ),
    (Shape::List, "GRUPTREE WRFT WRFTPLT"),
    (Shape::Array, "FLUXNUM"),
];

/// Keywords that size another simulator's memory, or choose its solvers.
const WITHOUT_EFFECT: [(Shape, &str); 2] = [
    (Shape::Nothing, "BLACKOIL IMPLICIT CART"),
    (
        Shape::Record,
        "WELLDIMS REGDIMS FAULTDIM VFPPDIMS VFPIDIMS AQUDIMS SMRYDIMS ACTDIMS UDQDIMS UDADIMS WSEGDIMS GRIDOPTS \
         NSTACK NUPCOL MEMORY PARALLEL CPR TUNINGDP",
    ),
];

pub(super) fn is_among(name: &str, words: &str) -> bool {
    words.split_whitespace().any(|word| word == name)
}

impl Section {
    pub fn named(name: &str) -> Option<Self> {
        SECTIONS.iter().find(|section| section.1 == name).map(|section| section.0)
    }

    pub fn name(self) -> &'static str {
        SECTIONS[self as usize].1
    }

    pub fn arrays(self) -> impl Iterator<Item = &'static str> {
        SECTIONS[self as usize].2.split_whitespace()
    }

    pub fn keywords(self) -> impl Iterator<Item = &'static str> {
        let (_, _, arrays, others) = SECTIONS[self as usize];
        [arrays, if arrays.is_empty() { "" } else { EDITS }, others].into_iter().flat_map(str::split_whitespace)
    }
}

/// The data of a keyword that is passed over, and whether it asks for a report.
pub(super) fn ignored(name: &str) -> Option<(Shape, bool)> {
    let shape_in = |lists: &[(Shape, &str)]| lists.iter().find(|list| is_among(name, list.1)).map(|list| list.0);
    shape_in(&REPORTS).map(|shape| (shape, true)).or(shape_in(&WITHOUT_EFFECT).map(|shape| (shape, false)))
}

/// The section in which a keyword is read.
pub(super) fn home(name: &str) -> Option<Section> {
    SECTIONS.iter().map(|section| section.0).find(|section| section.keywords().any(|keyword| keyword == name))
}
