"""The works that methods paragraphs cite, under the words by which they cite them."""

REFERENCES = {
    "Barnard and Rubin 1999": (
        "Barnard J, Rubin DB. Small-sample degrees of freedom with multiple imputation. "
        "Biometrika. 1999;86:948–955."
    ),
    "Binder 1983": (
        "Binder DA. On the variances of asymptotically normal estimators from complex surveys. "
        "International Statistical Review. 1983;51:279–292."
    ),
    "Cox 1972": (
        "Cox DR. Regression models and life tables (with discussion). Journal of the Royal "
        "Statistical Society, Series B. 1972;34:187–220."
    ),
    "Donegan 2021": "Donegan C. surveil: Public Health Surveillance. R package; 2021.",
    "Eberly et al. 2013": (
        "Eberly LE, Hodges JS, Savik K, Gurvich O, Bliss DZ, Mueller C. Extending the "
        "Peters-Belson approach for assessing disparities to right censored time-to-event "
        "outcomes. Statistics in Medicine. 2013;32:4006–4020. doi:10.1002/sim.5835"
    ),
    "Fan and Zhang 2008": (
        "Fan J, Zhang W. Statistical methods with varying coefficient models. Statistics and Its "
        "Interface. 2008;1:179–195."
    ),
    "Fieller 1954": (
        "Fieller EC. Some problems in interval estimation. Journal of the Royal Statistical "
        "Society, Series B. 1954;16:175–185."
    ),
    "Graubard et al. 2005": (
        "Graubard BI, Rao RS, Gastwirth JL. Using the Peters-Belson method to measure health care "
        "disparities from complex survey data. Statistics in Medicine. 2005;24:2659–2668. "
        "doi:10.1002/sim.2135"
    ),
    "Hong et al. 2024": (
        "Hong G, Graubard B, Gastwirth J, Kim M. Quantile regression decomposition analysis of "
        "disparity research using complex survey data: application to disparities in BMI and "
        "telomere length between U.S. minority and White population groups. 2024. PMC12456447"
    ),
    "Jackson and VanderWeele 2018": (
        "Jackson JW, VanderWeele TJ. Decomposition analysis to identify intervention targets for "
        "reducing disparities. Epidemiology. 2018;29:825–835."
    ),
    "Kaplan and Meier 1958": (
        "Kaplan EL, Meier P. Nonparametric estimation from incomplete observations. Journal of "
        "the American Statistical Association. 1958;53:457–481."
    ),
    "Koenker and Bassett 1978": (
        "Koenker R, Bassett G. Regression quantiles. Econometrica. 1978;46:33–50."
    ),
    "Korn and Graubard 1998": (
        "Korn EL, Graubard BI. Confidence intervals for proportions with small expected number of "
        "positive counts estimated from survey data. Survey Methodology. 1998;24:193–201."
    ),
    "Lee et al. 2025": (
        "Lee S, Kim S, Kim M, Hong G. Decomposition of longitudinal disparities: an application "
        "to the Fetal Growth-Singletons Study. Biostatistics. 2025."
    ),
    "Rust and Rao 1996": (
        "Rust KF, Rao JNK. Variance estimation for complex surveys using replication techniques. "
        "Statistical Methods in Medical Research. 1996;5:283–310."
    ),
    "Sudharsanan and Bijlsma": (
        "Sudharsanan N, Bijlsma MJ. Educational note: causal decomposition of population health "
        "differences using Monte Carlo integration and the g-formula."
    ),
    "Theil 1972": "Theil H. Statistical Decomposition Analysis. Amsterdam: North-Holland; 1972.",
    "Woodruff 1952": (
        "Woodruff RS. Confidence intervals for medians and other position measures. Journal of "
        "the American Statistical Association. 1952;47:635–646."
    ),
    "Yun 2004": (
        "Yun M-S. Decomposing differences in the first moment. Economics Letters. 2004;82:275–280."
    ),
}


def cited_in(text: str) -> list[str]:
    """The references for the citations in a text, in alphabetical order."""
    return [reference for words, reference in REFERENCES.items() if words in text]
