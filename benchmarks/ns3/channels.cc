// Prints ns-3's UMi and UMa channels of 3GPP TR 38.901 as JSON: tests/cases/ns3-channels.json.
//
// ns-3 keeps the probability of a line of sight and the shadowing constants in private methods. To read them
// exactly, and not estimate them from draws, compile with -fno-access-control.

#include <ns3/boolean.h>
#include <ns3/channel-condition-model.h>
#include <ns3/constant-position-mobility-model.h>
#include <ns3/double.h>
#include <ns3/node.h>
#include <ns3/three-gpp-propagation-loss-model.h>

#include <cstdio>
#include <vector>

using namespace ns3;

namespace {

const double USER_HEIGHT_M = 1.5;
const std::vector<double> CARRIERS_HZ = {0.8e9, 2e9, 3.5e9, 28e9};
// The breakpoints lie between 48 m (UMi at 0.8 GHz) and 4,480 m (UMa at 28 GHz).
const std::vector<double> DISTANCES_M = {10,  15,  18,  20,  30,  45,   50,   75,   100,  125,  150,  200,
                                         250, 300, 400, 500, 750, 1000, 1500, 2000, 3000, 4000, 4600, 5000};

Ptr<MobilityModel> Antenna(double distanceM, double heightM) {
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition({distanceM, 0, heightM});
    CreateObject<Node>()->AggregateObject(place);
    return place;
}

template <class Function>
void PrintList(const std::vector<double>& arguments, Function valueOf) {
    for (size_t i = 0; i < arguments.size(); ++i) {
        std::printf("%s%.11g", i ? ", " : "[", valueOf(arguments[i]));
    }
    std::printf("]");
}

template <class Loss, class Sight>
void PrintState(const char* name, Ptr<MobilityModel> site, ChannelCondition::LosConditionValue state) {
    auto loss = CreateObject<Loss>();
    loss->SetAttribute("ShadowingEnabled", BooleanValue(false));
    loss->SetChannelConditionModel(CreateObject<Sight>());
    std::printf("   \"%s\": {\n    \"shadowing_deviation_db\": %g,\n", name,
                loss->GetShadowingStd(site, Antenna(100, USER_HEIGHT_M), state));
    std::printf("    \"shadowing_correlation_m\": %g,\n    \"loss_db\": [",
                loss->GetShadowingCorrelationDistance(state));
    for (size_t i = 0; i < CARRIERS_HZ.size(); ++i) {
        loss->SetFrequency(CARRIERS_HZ[i]);
        std::printf("%s\n     ", i ? "," : "");
        PrintList(DISTANCES_M, [&](double d) { return -loss->CalcRxPower(0, site, Antenna(d, USER_HEIGHT_M)); });
    }
    std::printf("\n    ]\n   }");
}

template <class Loss, class Sight>
void PrintChannel(const char* name, double siteHeightM) {
    auto site = Antenna(0, siteHeightM);
    auto sight = CreateObject<Sight>();
    std::printf("  \"%s\": {\n   \"site_height_m\": %g,\n   \"line_of_sight_probability\": ", name, siteHeightM);
    PrintList(DISTANCES_M, [&](double d) { return sight->ComputePlos(site, Antenna(d, USER_HEIGHT_M)); });
    std::printf(",\n");
    PrintState<Loss, AlwaysLosChannelConditionModel>("line_of_sight", site, ChannelCondition::LOS);
    std::printf(",\n");
    PrintState<Loss, NeverLosChannelConditionModel>("no_line_of_sight", site, ChannelCondition::NLOS);
    std::printf("\n  }");
}

}  // namespace

int main() {
    auto itself = [](double value) { return value; };
    std::printf("{\n \"user_height_m\": %g,\n \"carrier_hz\": ", USER_HEIGHT_M);
    PrintList(CARRIERS_HZ, itself);
    std::printf(",\n \"ground_distance_m\": ");
    PrintList(DISTANCES_M, itself);
    std::printf(",\n \"channels\": {\n");
    PrintChannel<ThreeGppUmiStreetCanyonPropagationLossModel, ThreeGppUmiStreetCanyonChannelConditionModel>("umi", 10);
    std::printf(",\n");
    PrintChannel<ThreeGppUmaPropagationLossModel, ThreeGppUmaChannelConditionModel>("uma", 25);
    std::printf("\n }\n}\n");
}
