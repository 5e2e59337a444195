"""The parts of IDTA 02035 and their members: those that the site can give, and those that the schemas require."""

from dataclasses import dataclass

_URN = "urn:samm:io.admin-shell.idta."
NOT_ON_RECORD = "It is not on record at this site."
NO_MAKERS_FIGURE = "The maker's figure is not on record at this site."
_OPERATOR = "Whoever puts the battery back on the market gives it."
NEEDS_FIRST_LIFE = "It covers the whole first life, which only the battery's management system knows."
UNMEASURED = "It has not been measured at this site."
_EXEMPT = "It is not on record, and may not be asked of a battery that was on the market before."


@dataclass(frozen=True)
class Member:
    """`path` joins names with dots. `reason` says why it is missing, where it is."""

    path: str
    reason: str
    semantic_id: str = ""
    unit: str = ""
    required: bool = True


@dataclass(frozen=True)
class Part:
    name: str
    semantic_id: str
    members: tuple[Member, ...]


def _lacking(reason: str, names: str, under: str = "") -> list[Member]:
    return [Member(under + name, reason) for name in names.split()]


_PLATE = f"{_URN}batterypass.digital_nameplate:1.0.0#"
_NAMEPLATE = (
    Member("ManufacturerName", NOT_ON_RECORD, f"{_PLATE}manufacturerName"),
    Member("SerialNumber", NOT_ON_RECORD, f"{_PLATE}serialNumber"),
    Member("DateOfManufacture", NOT_ON_RECORD, f"{_PLATE}dateOfManufacture"),
    Member("LifeCycleStage", "It has none on record. An engineer can declare it.", f"{_PLATE}batteryStatus"),
    *_lacking(_OPERATOR, "URIOfTheProduct AddressInformation UniqueFacilityIdentifier ManufacturerIdentifier"),
    *_lacking(_OPERATOR, "Markings EUDeclarationOfConformity ResultsOfTestReportsProvingCompliance"),
)

_DATA = f"{_URN}batterypass.technical_data:1.0.1#"
GENERAL, AREAS = "GeneralInformation.", "TechnicalPropertyAreas."
RATINGS, RESISTANCE = f"{AREAS}CapacityEnergyVoltage.", f"{AREAS}Resistance."
_LEVELS = ("Cell", "Module", "Pack")
_TECHNICAL = (
    Member(f"{GENERAL}ManufacturerName", NOT_ON_RECORD, f"{_URN}generic.technical_data:2.0.0#manufacturerName"),
    Member(f"{GENERAL}BatteryMass", "Its type has no mass on record.", f"{_DATA}batteryMass", "kg"),
    *_lacking(_OPERATOR, "ManufacturerIdentifier WarrantyInformation BatteryCategory", GENERAL),
    Member(f"{RATINGS}NominalVoltage", NO_MAKERS_FIGURE),
    Member(f"{RATINGS}MinVoltage", NO_MAKERS_FIGURE, f"{_DATA}minimumVoltage", "V"),
    Member(f"{RATINGS}MaxVoltage", NO_MAKERS_FIGURE, f"{_DATA}maximumVoltage", "V"),
    Member(f"{RATINGS}RatedCapacity", NO_MAKERS_FIGURE, f"{_DATA}ratedCapacity", "Ah"),
    Member(f"{RATINGS}CapacityFade", UNMEASURED, f"{_DATA}capacityFade", "%", required=False),
    *(
        Member(
            f"{RESISTANCE}InitialInternalResistanceAtBattery{level}Level",
            NO_MAKERS_FIGURE,
            f"{_DATA}initialInternalResistanceAtBattery{level}Level",
            "ohm, at 1 kHz",
            required=level != "Module",
        )
        for level in _LEVELS
    ),
    *(
        Member(
            f"{RESISTANCE}InternalResistanceIncreaseAtBattery{level}Level",
            UNMEASURED,
            f"{_DATA}internalResistanceIncreaseAtBattery{level}Level",
            "%, at 1 kHz",
            required=level == "Pack",
        )
        for level in _LEVELS
    ),
    *_lacking(NO_MAKERS_FIGURE, "RoundTripEnergyEfficiency PowerCapability Temperature", AREAS),
    Member(f"{AREAS}Lifetime.ExpectedLifetimeInCalendarYears", NO_MAKERS_FIGURE, f"{_DATA}expectedLifetime", "years"),
    *_lacking(NO_MAKERS_FIGURE, "ExpectedNumberOfCycles CapacityThresholdExhaustion", f"{AREAS}Lifetime."),
    *_lacking(NO_MAKERS_FIGURE, "CycleLifeReferenceTest CrateOfRelevantCycleLifeTest", f"{AREAS}Lifetime."),
)

_STATE = f"{_URN}batterypass.product_condition:1.0.0#"
_CONDITION = (
    # The data model has this in kWh, although DIN DKE SPEC 99100 has it in Ah.
    Member("RemainingCapacity", UNMEASURED, f"{_STATE}remainingCapacity", "kWh", required=False),
    Member("CurrentSelfDischargingRate", UNMEASURED, f"{_STATE}currentSelfDischargingRate", "% a month", False),
    Member("NegativeEvents", "None is on record, which is no proof of none.", f"{_STATE}negativeEvents", "", False),
    Member("RemainingEnergy", "It takes a vehicle test under UN GTR 22, which a bench test is not.", required=False),
    Member("StateOfCharge", "It is not followed after a test."),
    *_lacking(NEEDS_FIRST_LIFE, "NumberOfFullCycles InformationOnAccidents TemperatureInformation"),
)

_MATERIAL = f"{_URN}batterypass.material_composition:1.0.1#"
_COMPOSITION = (
    Member("BatteryChemistry", NOT_ON_RECORD, f"{_MATERIAL}batteryChemistry"),
    *_lacking(NO_MAKERS_FIGURE, "BatteryMaterials HazardousSubstances"),
)
_CIRCULARITY = (
    *_lacking(NOT_ON_RECORD, "DismantlingAndRemovalInformation SparePartSources SafetyMeasures EndOfLifeInformation"),
    *_lacking(_EXEMPT, "RecycledContentInformation RenewableContent"),
)

_DPP = f"{_URN}dpp.dpp_metadata:1.0.0#"
_METADATA = (
    Member("granularity", NOT_ON_RECORD, f"{_DPP}granularity"),
    *_lacking(_OPERATOR, "digitalProductPassportId uniqueProductIdentifier economicOperatorId"),
    *_lacking(_OPERATOR, "dppSchemaVersion dppStatus lastUpdate"),
)

PARTS = (
    Part("DppMetadata", f"{_DPP}DppMetadata", _METADATA),
    Part("Nameplate", f"{_PLATE}BatteryNameplate", _NAMEPLATE),
    Part(
        "HandoverDocumentation",
        f"{_URN}batterypass.handover_documentation:1.0.0#HandoverDocumentation",
        (Member("Documents", _OPERATOR),),
    ),
    Part(
        "CarbonFootprint",
        f"{_URN}batterypass.carbon_footprint:1.0.0#CarbonFootprintBattery",
        (Member("ProductCarbonFootprints", _EXEMPT),),
    ),
    Part("TechnicalData", f"{_DATA}TechnicalData", _TECHNICAL),
    Part("ProductCondition", f"{_URN}batterypass.product_condition:1.0.1#ProductCondition", _CONDITION),
    Part("MaterialComposition", f"{_MATERIAL}MaterialComposition", _COMPOSITION),
    Part("Circularity", f"{_URN}batterypass.circularity:1.0.0#Circularity", _CIRCULARITY),
)
