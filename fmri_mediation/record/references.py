"""The works that a methods paragraph may cite, by the form in which it cites them."""

REFERENCES = {
    "Abraham et al., 2014": (
        "Abraham A, et al. (2014). Machine learning for neuroimaging with scikit-learn. Frontiers in "
        "Neuroinformatics 8, 14."
    ),
    "Beckmann & Smith, 2004": (
        "Beckmann CF, Smith SM (2004). Probabilistic independent component analysis for functional magnetic "
        "resonance imaging. IEEE Transactions on Medical Imaging 23, 137–152."
    ),
    "Bell & McCaffrey, 2002": (
        "Bell RM, McCaffrey DF (2002). Bias reduction in standard errors for linear regression with multi-stage "
        "samples. Survey Methodology 28, 169–181."
    ),
    "Benjamini & Hochberg, 1995": (
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to "
        "multiple testing. Journal of the Royal Statistical Society B 57, 289–300."
    ),
    "Bogomolov & Heller, 2018": (
        "Bogomolov M, Heller R (2018). Assessing replicability of findings across two studies of multiple features. "
        "Biometrika 105, 505–516."
    ),
    "Chernozhukov et al., 2018": (
        "Chernozhukov V, et al. (2018). Double/debiased machine learning for treatment and structural parameters. "
        "Econometrics Journal 21, C1–C68."
    ),
    "Cinelli & Hazlett, 2020": (
        "Cinelli C, Hazlett C (2020). Making sense of sensitivity: extending omitted variable bias. Journal of the "
        "Royal Statistical Society B 82, 39–67."
    ),
    "DerSimonian & Laird, 1986": (
        "DerSimonian R, Laird N (1986). Meta-analysis in clinical trials. Controlled Clinical Trials 7, 177–188."
    ),
    "Desikan et al., 2006": (
        "Desikan RS, et al. (2006). An automated labeling system for subdividing the human cerebral cortex on MRI "
        "scans into gyral based regions of interest. NeuroImage 31, 968–980."
    ),
    "Freedman & Lane, 1983": (
        "Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance levels. Journal of "
        "Business & Economic Statistics 1, 292–298."
    ),
    "Ghosh et al., 2008": (
        "Ghosh A, Zou F, Wright FA (2008). Estimating odds ratios in genome scans: an approximate conditional "
        "likelihood approach. American Journal of Human Genetics 82, 1064–1074."
    ),
    "Duff et al., 2018": (
        "Duff EP, Makin T, Cottaar M, Smith SM, Woolrich MW (2018). Disambiguating brain functional connectivity. "
        "NeuroImage 173, 540–550."
    ),
    "McLaren et al., 2012": (
        "McLaren DG, Ries ML, Xu G, Johnson SC (2012). A generalized form of context-dependent psychophysiological "
        "interactions (gPPI): a comparison to standard approaches. NeuroImage 61, 1277–1286."
    ),
    "Friston et al., 1997": (
        "Friston KJ, et al. (1997). Psychophysiological and modulatory interactions in neuroimaging. NeuroImage 6, "
        "218–229."
    ),
    "Huber, 1981": "Huber PJ (1981). Robust Statistics. Wiley.",
    "Kenward & Roger, 1997": (
        "Kenward MG, Roger JH (1997). Small sample inference for fixed effects from restricted maximum likelihood. "
        "Biometrics 53, 983–997."
    ),
    "Mumford et al., 2012": (
        "Mumford JA, Turner BO, Ashby FG, Poldrack RA (2012). Deconvolving BOLD activation in event-related designs "
        "for multivoxel pattern classification analyses. NeuroImage 59, 2636–2643."
    ),
    "Varoquaux et al., 2010": (
        "Varoquaux G, et al. (2010). A group model for stable multi-subject ICA on fMRI datasets. NeuroImage 51, "
        "288–299."
    ),
    "Pustejovsky & Tipton, 2018": (
        "Pustejovsky JE, Tipton E (2018). Small-sample methods for cluster-robust variance estimation and hypothesis "
        "testing in fixed effects models. Journal of Business & Economic Statistics 36, 672–683."
    ),
    "Shrout & Fleiss, 1979": (
        "Shrout PE, Fleiss JL (1979). Intraclass correlations: uses in assessing rater reliability. Psychological "
        "Bulletin 86, 420–428."
    ),
    "Wang et al., 2017": (
        "Wang J, Zhao Q, Hastie T, Owen AB (2017). Confounder adjustment in multiple hypothesis testing. Annals of "
        "Statistics 45, 1863–1894."
    ),
    "Wang et al., 2022": (
        "Wang J, Gui L, Su WJ, Sabatti C, Owen AB (2022). Detecting multiple replicating signals using adaptive "
        "filtering procedures. Annals of Statistics 50, 1890–1909."
    ),
    "Zhao & Luo, 2022": (
        "Zhao Y, Luo X (2022). Pathway Lasso: pathway estimation and selection with high-dimensional mediators. "
        "Statistics and Its Interface 15, 39–50."
    ),
    "Zhao et al., 2018": (
        "Zhao Q, Small DS, Rosenbaum PR (2018). Cross-screening in observational studies that test many hypotheses. "
        "Journal of the American Statistical Association 113, 1070–1084."
    ),
}
